use std::path::PathBuf;

use super::open;
use super::selection::Selection;
use super::spelling::Spelling;
use crate::Answer;
use crate::output::{self, Progress};

/// Print the exact number of keys, by reading them all
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Example:\n  skipstone count data --prefix user/"
)]
pub struct Count {
    /// The store's directory
    dir: PathBuf,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    spelling: Spelling,
}

impl Count {
    pub fn run(self) -> anyhow::Result<Answer> {
        let db = open::read_only(&self.dir)?;
        let progress = Progress::spinner("Counting");
        let mut pairs = self.selection.iter(&db, &self.spelling)?;
        let keys = pairs.try_fold(0_u64, |keys, pair| pair.map(|_| keys + 1))?;
        drop(progress);
        output::print(keys)?;
        Ok(Answer::Yes)
    }
}
