//! `skipstone explain`.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use skipstone::{Iter, Keyspace};

use super::lookup::ExplainedLookup;
use super::scan::ExplainedScan;
use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::flags::notation::Notation;
use crate::output::{note, print, print_json, quote};

/// Look up one key, and show what each table did for it
///
/// With --prefix or --to, starts a scan and shows what its filters did. Exits with 1 if the key
/// is absent, or the scan empty. The store is only read.
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:\n  skipstone explain data user/ada\n  \
        skipstone explain data user/ --prefix"
)]
pub struct Explain {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    /// The key to look up
    key: OsString,
    /// Scan the keys that start with KEY
    #[arg(long, conflicts_with = "to")]
    prefix: bool,
    /// Scan from KEY up to, but without, this key
    #[arg(long, value_name = "KEY")]
    to: Option<OsString>,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    notation: Notation,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Explain {
    pub fn run(self) -> Result<Answer> {
        let key = self.notation.parse_key(&self.key)?;
        let end = match &self.to {
            Some(end) => Some(self.notation.parse_key(end)?),
            None => None,
        };

        let keyspace = self.keyspace.read(&self.dir)?;
        note_custom_filter(&keyspace);

        match end {
            Some(end) => self.explain_scan(&keyspace, keyspace.range(key..end)),
            None if self.prefix => self.explain_scan(&keyspace, keyspace.prefix(&key)),
            None => self.explain_lookup(&keyspace, &key),
        }
    }

    fn explain_lookup(&self, keyspace: &Keyspace, key: &[u8]) -> Result<Answer> {
        let lookup = ExplainedLookup::run(keyspace, key)?;
        if self.json {
            print_json(&lookup.to_json(&self.notation.to_text(key)))?;
        } else {
            print(lookup.to_text())?;
        }
        Ok(if lookup.is_found() { Answer::Yes } else { Answer::No })
    }

    fn explain_scan(&self, keyspace: &Keyspace, entries: Iter) -> Result<Answer> {
        let scan = ExplainedScan::run(keyspace, entries, &self.notation)?;
        if self.json {
            print_json(&scan.to_json())?;
        } else {
            print(scan.to_text())?;
        }
        Ok(if scan.is_empty() { Answer::No } else { Answer::Yes })
    }
}

/// The command cannot have the code of an application's own filter.
fn note_custom_filter(keyspace: &Keyspace) {
    let mut filters = keyspace.tables().into_iter().filter_map(|table| table.info.filter);
    if let Some(name) = filters.find_map(|filter| filter.custom_name) {
        let name = quote(name);
        note(format_args!("the custom filter {name} is not asked, since only its program has it"));
    }
}
