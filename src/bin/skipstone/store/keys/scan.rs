use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;

use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::flags::notation::Notation;
use crate::flags::selection::{self, Selection};
use crate::output;

/// Print keys and their values in order, a pair a line with a tab between
///
/// Backslashes, control characters and bytes that are not UTF-8 are escaped. For exact bytes, use
/// --hex or `skipstone export`.
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:\n  skipstone scan data --prefix user/\n  \
        skipstone scan data --from a --to m --reverse --limit 10"
)]
pub struct Scan {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    #[command(flatten)]
    selection: Selection,
    /// Start with the last key
    #[arg(long)]
    reverse: bool,
    /// Stop after this many keys
    #[arg(long, value_name = "N", value_parser = output::parse_count)]
    limit: Option<u64>,
    /// Leave out the values
    #[arg(long)]
    keys_only: bool,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    notation: Notation,
}

impl Scan {
    pub fn run(self) -> Result<Answer> {
        let entries = self.selection.iter(&self.keyspace.read(&self.dir)?, &self.notation)?;
        let mut pairs = selection::pairs(entries, self.keys_only);
        let (mut out, mut line) = (output::stdout(), Vec::new());
        for _ in 0..self.limit.unwrap_or(u64::MAX) {
            let pair = if self.reverse { pairs.next_back() } else { pairs.next() };
            let Some((key, value)) = pair.transpose()? else { break };
            line.clear();
            self.notation.append(&key, &mut line);
            if !self.keys_only {
                line.push(b'\t');
                self.notation.append(&value, &mut line);
            }
            line.push(b'\n');
            out.write_all(&line)?;
        }
        out.flush()?;
        Ok(Answer::Yes)
    }
}
