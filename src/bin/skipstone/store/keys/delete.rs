//! `skipstone delete`

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::ArgGroup;
use skipstone::WriteBatch;

use crate::access::{location, open};
use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::flags::notation::Notation;
use crate::flags::selection::Selection;

/// Remove a key, or all keys of a prefix or range, whether or not they are there
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    group = ArgGroup::new("keys").required(true).multiple(true).args(["key", "all", "prefix", "from", "to"]),
    override_usage = "skipstone delete [OPTIONS] <DIR> <KEY | --prefix PREFIX | --from KEY | --to KEY | --all>",
    after_help = "Examples:\n  skipstone delete data user/ada\n  \
        skipstone delete data --prefix session/\n  \
        skipstone delete data --from log/2019 --to log/2020"
)]
pub struct Delete {
    /// The store's directory
    dir: PathBuf,
    /// The key to remove
    #[arg(conflicts_with_all = ["Selection", "all"])]
    key: Option<OsString>,
    #[command(flatten)]
    selection: Selection,
    /// Every key of the keyspace
    #[arg(long, conflicts_with = "Selection")]
    all: bool,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    notation: Notation,
}

impl Delete {
    pub fn run(self) -> Result<Answer> {
        location::require_directory(&self.dir)?;
        let batch = self.batch()?;

        let db = open::options().open(&self.dir)?;
        let keyspace = self.keyspace.find(&db)?;
        keyspace.write(batch)?;
        db.close()?;
        Ok(Answer::Yes)
    }

    /// The deletion that the arguments ask for.
    fn batch(&self) -> Result<WriteBatch> {
        let mut batch = WriteBatch::new();
        if let Some(key) = &self.key {
            batch.delete(self.notation.parse_key(key)?);
            return Ok(batch);
        }

        let range = self.selection.range(&self.notation)?;
        // An unset shell variable must not empty a store.
        let selects_every_key = range.start.is_empty() && range.end.is_none();
        ensure!(
            self.all || !selects_every_key,
            "an empty --prefix or --from selects every key; if that is meant, pass --all"
        );
        if let Some(end) = &range.end {
            ensure!(
                range.start <= *end,
                "the range ends before it starts; keys are in byte order, and --to is not included"
            );
        }

        batch.delete_range(range.bounds());
        Ok(batch)
    }
}
