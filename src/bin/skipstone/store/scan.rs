use std::ffi::OsString;
use std::io::Write;
use std::ops::Bound;
use std::path::PathBuf;

use anyhow::Result;
use skipstone::{Db, Iter};

use super::open;
use super::spelling::Spelling;
use crate::{Answer, output};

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
    /// The store's directory
    dir: PathBuf,
    /// Only keys that start with this
    #[arg(long)]
    prefix: Option<OsString>,
    /// Only this key and those after it
    #[arg(long, value_name = "KEY")]
    from: Option<OsString>,
    /// Only keys before this one
    #[arg(long, value_name = "KEY")]
    to: Option<OsString>,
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
    spelling: Spelling,
}

impl Scan {
    pub fn run(self) -> Result<Answer> {
        let db = open::read_only(&self.dir)?;
        let mut pairs = self.select(&db)?;
        let (mut out, mut line) = (output::stdout(), Vec::new());
        for _ in 0..self.limit.unwrap_or(u64::MAX) {
            let pair = if self.reverse { pairs.next_back() } else { pairs.next() };
            let Some((key, value)) = pair.transpose()? else { break };
            line.clear();
            self.spelling.spell(&key, &mut line);
            if !self.keys_only {
                line.push(b'\t');
                self.spelling.spell(&value, &mut line);
            }
            line.push(b'\n');
            out.write_all(&line)?;
        }
        out.flush()?;
        Ok(Answer::Yes)
    }

    fn select(&self, db: &Db) -> Result<Iter> {
        let bytes = |flag, argument: &Option<OsString>| {
            argument.as_ref().map(|argument| self.spelling.bytes(flag, argument)).transpose()
        };
        let prefix = bytes("--prefix", &self.prefix)?.unwrap_or_default();
        let (from, to) = (bytes("--from", &self.from)?, bytes("--to", &self.to)?);
        if from.is_none() && to.is_none() {
            // Unlike a range, this can be answered by prefix filters.
            return Ok(db.prefix(prefix));
        }
        let end = to.into_iter().chain(first_key_after(&prefix)).min();
        let start = from.unwrap_or_default().max(prefix);
        Ok(db.range((Bound::Included(start), end.map_or(Bound::Unbounded, Bound::Excluded))))
    }
}

/// The least key above all that start with `prefix`, if there is one.
fn first_key_after(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte < u8::MAX)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}
