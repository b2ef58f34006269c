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

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct KeyspaceChoice {
    /// Act on this keyspace; `skipstone keyspaces DIR` lists them
    #[arg(long, value_name = "NAME", value_parser = parse_name)]
    keyspace: Option<String>,
}

impl KeyspaceChoice {
    pub fn is_given(&self) -> bool {
        self.keyspace.is_some()
    }

    pub fn name(&self) -> &str {
        self.keyspace.as_deref().unwrap_or(DEFAULT)
    }

    /// Opens the store in `dir` read-only.
    pub fn read(&self, dir: &Path) -> Result<Keyspace> {
        self.find(&open::read_only(dir)?)
    }

    pub fn find(&self, db: &Db) -> Result<Keyspace> {
        find(db, self.name())
    }
}

/// Fails if there is no such keyspace.
pub fn find(db: &Db, name: &str) -> Result<Keyspace> {
    let names = db.keyspace_names();
    if name == DEFAULT || names.iter().any(|known| known == name) {
        return Ok(find_or_create(db, name)?);
    }
    let known = match &names[..] {
        [] => "only its default keyspace, which needs no --keyspace".into(),
        names => format!("{} beside its default one", list(names)),
    };
    bail!("there is no keyspace {}; the store has {known}", quote(name))
}

pub fn find_or_create(db: &Db, name: &str) -> skipstone::Result<Keyspace> {
    if name == DEFAULT { Ok(db.default_keyspace()) } else { db.keyspace(name) }
}

/// The default one first, and the others by name.
pub fn all(db: &Db) -> skipstone::Result<Vec<Keyspace>> {
    let named = db.keyspace_names().into_iter().map(|name| db.keyspace(name));
    [Ok(db.default_keyspace())].into_iter().chain(named).collect()
}

/// For a cell of a table.
pub fn label(name: &str) -> String {
    if name == DEFAULT { "(default)".into() } else { escape(name.as_bytes()) }
}

/// For a sentence.
pub fn phrase(name: &str) -> String {
    match name {
        DEFAULT => "the default keyspace".into(),
        name => format!("keyspace \"{}\"", escape(name.as_bytes())),
    }
}

/// The first few of `names`, for a message.
pub fn list(names: &[impl AsRef<[u8]>]) -> String {
    let listed = Vec::from_iter(names.iter().take(LISTED_NAMES).map(quote)).join(", ");
    match names.len().saturating_sub(LISTED_NAMES) {
        0 => listed,
        more => format!("{listed} and {} more", count(more as u64)),
    }
}

/// An empty name is refused, so that an unset shell variable does not choose the default keyspace.
pub fn parse_name(name: &str) -> Result<String, String> {
    let is_valid = (1..=MAX_KEYSPACE_NAME_BYTES).contains(&name.len());
    let most = count(MAX_KEYSPACE_NAME_BYTES as u64);
    is_valid.then(|| name.into()).ok_or(format!("expected a name of 1 to {most} bytes"))
}
