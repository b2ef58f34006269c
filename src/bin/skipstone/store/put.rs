use std::ffi::OsString;
use std::path::PathBuf;

use super::open;
use super::spelling::Spelling;
use crate::Answer;

/// Store a value under a key, creating the store if need be
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:\n  skipstone put data user/ada Lovelace\n  \
        skipstone put data --hex 00ff cafe"
)]
pub struct Put {
    /// The store's directory
    dir: PathBuf,
    /// Up to 65,535 bytes
    key: OsString,
    /// May be empty; put `--` before a key or value that starts with a hyphen
    value: OsString,
    #[command(flatten)]
    spelling: Spelling,
}

impl Put {
    pub fn run(self) -> anyhow::Result<Answer> {
        let key = self.spelling.key(&self.key)?;
        let value = self.spelling.bytes("value", &self.value)?;
        let db = open::options().create(true).open(&self.dir)?;
        db.put(key, value)?;
        db.close()?;
        Ok(Answer::Yes)
    }
}
