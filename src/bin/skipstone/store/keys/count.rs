//! `skipstone count`

use std::path::PathBuf;

use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::flags::notation::Notation;
use crate::flags::selection::Selection;
use crate::output::{self, ProgressBar};

/// Print the exact number of keys, by reading them all, but no large value
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Example:\n  skipstone count data --prefix user/"
)]
pub struct Count {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    notation: Notation,
}

impl Count {
    pub fn run(self) -> anyhow::Result<Answer> {
        let keyspace = self.keyspace.read(&self.dir)?;

        let progress = ProgressBar::spinner("Counting");
        let mut keys: u64 = 0;
        for key in self.selection.iter(&keyspace, &self.notation)?.keys() {
            key?;
            keys += 1;
        }
        drop(progress);

        output::print(keys)?;
        Ok(Answer::Yes)
    }
}
