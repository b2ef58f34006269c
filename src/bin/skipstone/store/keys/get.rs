//! `skipstone get`

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::flags::notation::Notation;
use crate::output;

/// Print a key's value, or exit with 1 if the key is absent
///
/// A pipe or a file gets the exact bytes and a newline. A terminal gets them escaped.
#[derive(clap::Args)]
#[command(allow_negative_numbers = true, after_help = "Example:\n  skipstone get data user/ada")]
pub struct Get {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    /// The key to look up
    key: OsString,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    notation: Notation,
}

impl Get {
    pub fn run(self) -> anyhow::Result<Answer> {
        let key = self.notation.parse_key(&self.key)?;
        let keyspace = self.keyspace.read(&self.dir)?;
        let Some(value) = keyspace.get(key)? else {
            let key = output::quote(self.key.as_encoded_bytes());
            output::note(format_args!("{key} is absent"));
            return Ok(Answer::No);
        };
        // A slow reader of the output should not keep the store's files open.
        drop(keyspace);

        let mut out = output::stdout();
        if self.notation.hex || io::stdout().is_terminal() {
            let mut text = Vec::new();
            self.notation.append(&value, &mut text);
            out.write_all(&text)?;
        } else {
            out.write_all(&value)?;
        }
        writeln!(out)?;
        out.flush()?;
        Ok(Answer::Yes)
    }
}
