//! `skipstone flush`

use std::path::PathBuf;

use crate::access::{location, open};
use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;

/// Move the writes that are only in the log into a table
///
/// They are durable already. In a table they get a filter, and opening the store need not replay
/// them. Keyspaces share the log, so to flush one is to flush all.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone flush data")]
pub struct Flush {
    /// The store's directory
    dir: PathBuf,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
}

impl Flush {
    pub fn run(self) -> anyhow::Result<Answer> {
        location::require_directory(&self.dir)?;

        let db = open::options().open(&self.dir)?;
        let keyspace = self.keyspace.find(&db)?;
        keyspace.flush()?;
        db.close()?;
        Ok(Answer::Yes)
    }
}
