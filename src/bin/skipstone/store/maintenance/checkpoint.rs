//! `skipstone checkpoint`

use std::path::PathBuf;

use crate::access::{location, open};
use crate::answer::Answer;
use crate::output::ProgressBar;

/// Make a consistent copy of a store, even one that is being written
///
/// It has all keyspaces. Tables and value files are hard-linked where the file system allows,
/// so the copy takes little time or space.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone checkpoint data backups/monday")]
pub struct Checkpoint {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    /// Where the copy goes; it must be missing or empty
    new_dir: PathBuf,
}

impl Checkpoint {
    pub fn run(self) -> anyhow::Result<Answer> {
        location::require_directory(&self.new_dir)?;

        let _progress = ProgressBar::spinner("Copying");
        let db = open::read_only(&self.dir)?;
        db.checkpoint(&self.new_dir)?;
        Ok(Answer::Yes)
    }
}
