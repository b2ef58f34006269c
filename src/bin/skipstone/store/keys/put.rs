//! `skipstone put`

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use crate::access::{location, open};
use crate::answer::Answer;
use crate::flags::keyspace::{self, KeyspaceChoice};
use crate::flags::notation::Notation;
use crate::output;

/// Store a value under a key, creating the store and the keyspace if need be
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:\n  skipstone put data user/ada Lovelace\n  \
        skipstone put data session/7f3a ada --ttl 30m\n  \
        skipstone put data --hex 00ff cafe"
)]
pub struct Put {
    /// The store's directory
    dir: PathBuf,
    /// Up to 65,535 bytes
    key: OsString,
    /// May be empty; put `--` before a key or value that starts with a hyphen
    value: OsString,
    /// Let the key expire after this long, such as 90s, 30m, 12h or 7d; a bare number is seconds
    #[arg(long, value_name = "DURATION", value_parser = parse_ttl)]
    ttl: Option<Duration>,
    /// Leave a value that is already there, and then exit with 1
    #[arg(long, conflicts_with = "ttl")]
    if_absent: bool,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    notation: Notation,
}

impl Put {
    pub fn run(self) -> anyhow::Result<Answer> {
        location::require_directory(&self.dir)?;
        let key = self.notation.parse_key(&self.key)?;
        let value = self.notation.parse("value", &self.value)?;

        let db = open::options().create(true).open(&self.dir)?;
        let keyspace = keyspace::find_or_create(&db, self.keyspace.name())?;
        let mut is_stored = true;
        if let Some(ttl) = self.ttl {
            keyspace.put_with_ttl(&key, value, ttl)?;
        } else if self.if_absent {
            is_stored = keyspace.put_if_absent(&key, value)?;
        } else {
            keyspace.put(&key, value)?;
        }
        db.close()?;

        if !is_stored {
            let key = output::quote(self.key.as_encoded_bytes());
            output::note(format_args!("{key} already has a value"));
            return Ok(Answer::No);
        }
        Ok(Answer::Yes)
    }
}

fn parse_ttl(text: &str) -> Result<Duration, &'static str> {
    let parsed = match text.parse() {
        Ok(seconds) => Ok(Duration::from_secs(seconds)),
        Err(_) => humantime::parse_duration(text),
    };
    match parsed {
        Ok(ttl) if !ttl.is_zero() => Ok(ttl),
        _ => Err("expected a time above 0, such as 90s, 30m, 12h or 7d"),
    }
}
