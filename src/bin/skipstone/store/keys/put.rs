use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use crate::access::open;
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
        crate::access::location::require_directory(&self.dir)?;
        let key = self.notation.parse_key(&self.key)?;
        let value = self.notation.parse("value", &self.value)?;
        let db = open::options().create(true).open(&self.dir)?;
        let keyspace = keyspace::find_or_create(&db, self.keyspace.name())?;
        let is_stored = match self.ttl {
            Some(ttl) => keyspace.put_with_ttl(&key, value, ttl).map(|()| true),
            None if self.if_absent => keyspace.put_if_absent(&key, value),
            None => keyspace.put(&key, value).map(|()| true),
        }?;
        db.close()?;
        if !is_stored {
            output::note(format_args!(
                "{} already has a value",
                output::quote(self.key.as_encoded_bytes())
            ));
        }
        Ok(if is_stored { Answer::Yes } else { Answer::No })
    }
}

fn parse_ttl(text: &str) -> Result<Duration, &'static str> {
    let ttl = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    ttl.ok()
        .filter(|ttl| !ttl.is_zero())
        .ok_or("expected a time above 0, such as 90s, 30m, 12h or 7d")
}
