//! The flag that chooses a keyspace, and how keyspaces are named in text.

use std::path::Path;

use anyhow::{Result, bail};
use skipstone::{Db, Keyspace, MAX_KEYSPACE_NAME_BYTES};

use crate::access::open;
use crate::output::{count, escape, quote};

/// What the library calls the default keyspace.
pub const DEFAULT: &str = "";

/// The most names that a message lists.
const LISTED_NAMES: usize = 10;

/// The flag `--keyspace`.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct KeyspaceChoice {
    /// Act on this keyspace; `skipstone keyspaces DIR` lists them
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    keyspace: Option<String>,
}

impl KeyspaceChoice {
    /// Whether the user passed the flag.
    pub fn is_given(&self) -> bool {
        self.keyspace.is_some()
    }

    /// The chosen keyspace's name, which is [`DEFAULT`] without the flag.
    pub fn name(&self) -> &str {
        self.keyspace.as_deref().unwrap_or(DEFAULT)
    }

    /// Opens the store in `dir` read-only, and finds the chosen keyspace in it.
    pub fn read(&self, dir: &Path) -> Result<Keyspace> {
        let db = open::read_only(dir)?;
        self.find(&db)
    }

    /// The chosen keyspace of `db`. Fails if there is none.
    pub fn find(&self, db: &Db) -> Result<Keyspace> {
        find(db, self.name())
    }
}

/// The keyspace called `name`. Fails if there is none, and says which there are.
pub fn find(db: &Db, name: &str) -> Result<Keyspace> {
    let names = db.keyspace_names();
    if name == DEFAULT || names.iter().any(|known| known == name) {
        return Ok(find_or_create(db, name)?);
    }

    let known = if names.is_empty() {
        "only its default keyspace, which needs no --keyspace".into()
    } else {
        format!("{} beside its default one", list(&names))
    };
    bail!("there is no keyspace {}; the store has {known}", quote(name))
}

/// The keyspace called `name`, which is created if need be.
pub fn find_or_create(db: &Db, name: &str) -> skipstone::Result<Keyspace> {
    if name == DEFAULT { Ok(db.default_keyspace()) } else { db.keyspace(name) }
}

/// Every keyspace: the default one first, and the others by name.
pub fn all(db: &Db) -> skipstone::Result<Vec<Keyspace>> {
    let mut keyspaces = vec![db.default_keyspace()];
    for name in db.keyspace_names() {
        keyspaces.push(db.keyspace(name)?);
    }
    Ok(keyspaces)
}

/// A keyspace's name as it stands in a cell of a table.
pub fn label(name: &str) -> String {
    if name == DEFAULT { "(default)".into() } else { escape(name.as_bytes()) }
}

/// A keyspace's name as it stands in a sentence.
pub fn phrase(name: &str) -> String {
    if name == DEFAULT {
        return "the default keyspace".into();
    }
    format!("keyspace \"{}\"", escape(name.as_bytes()))
}

/// The first few of `names`, for a message.
pub fn list(names: &[impl AsRef<[u8]>]) -> String {
    let quoted: Vec<String> = names.iter().take(LISTED_NAMES).map(quote).collect();
    let listed = quoted.join(", ");

    let unlisted = names.len() - quoted.len();
    if unlisted == 0 {
        return listed;
    }
    format!("{listed} and {} more", count(unlisted as u64))
}

/// A clap value parser for a keyspace's name.
pub fn parse_name(name: &str) -> Result<String, String> {
    // An unset shell variable must not choose the default keyspace.
    if name.is_empty() || name.len() > MAX_KEYSPACE_NAME_BYTES {
        let limit = count(MAX_KEYSPACE_NAME_BYTES as u64);
        return Err(format!("expected a name of 1 to {limit} bytes"));
    }
    Ok(name.into())
}
