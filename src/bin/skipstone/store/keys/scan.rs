//! `skipstone scan`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;

use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::flags::notation::Notation;
use crate::flags::selection::{self, Pairs, Selection};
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
        let mut pairs = self.open_scan()?;
        let limit = self.limit.unwrap_or(u64::MAX);

        let mut out = output::stdout();
        let mut line = Vec::new();
        for _ in 0..limit {
            let Some(pair) = pairs.next() else {
                break;
            };
            let (key, value) = pair?;
            self.format_line(&key, &value, &mut line);
            out.write_all(&line)?;
        }
        out.flush()?;
        Ok(Answer::Yes)
    }

    /// The selected pairs, in the order in which they are printed.
    fn open_scan(&self) -> Result<Pairs> {
        let keyspace = self.keyspace.read(&self.dir)?;
        let entries = self.selection.iter(&keyspace, &self.notation)?;
        let pairs = if self.keys_only {
            selection::without_values(entries)
        } else {
            selection::with_values(entries)
        };

        if self.reverse {
            return Ok(Box::new(pairs.rev()));
        }
        Ok(pairs)
    }

    fn format_line(&self, key: &[u8], value: &[u8], line: &mut Vec<u8>) {
        line.clear();
        self.notation.append(key, line);
        if !self.keys_only {
            line.push(b'\t');
            self.notation.append(value, line);
        }
        line.push(b'\n');
    }
}
