use std::ffi::OsString;
use std::path::PathBuf;

use super::open;
use super::spelling::Spelling;
use crate::Answer;

/// Remove a key, whether or not it is there
#[derive(clap::Args)]
#[command(allow_negative_numbers = true, after_help = "Example:\n  skipstone delete data user/ada")]
pub struct Delete {
    /// The store's directory
    dir: PathBuf,
    /// The key to remove
    key: OsString,
    #[command(flatten)]
    spelling: Spelling,
}

impl Delete {
    pub fn run(self) -> anyhow::Result<Answer> {
        let key = self.spelling.key(&self.key)?;
        let db = open::options().open(&self.dir)?;
        db.delete(key)?;
        db.close()?;
        Ok(Answer::Yes)
    }
}
