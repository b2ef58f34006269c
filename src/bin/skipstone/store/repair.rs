use std::path::PathBuf;

use skipstone::Loss;

use super::open;
use super::spelling::Spelling;
use crate::Answer;
use crate::output::{self, Progress, count, counted, printable};

/// Copy all that can be read of a damaged store to a new one, and list what was lost
///
/// The damaged store is not touched. Stop any program that writes to it first. Every key outside
/// the listed ranges is as it was.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  skipstone repair data data-repaired")]
pub struct Repair {
    /// The damaged store's directory
    dir: PathBuf,
    /// Where the new store goes; it must be missing or empty
    new_dir: PathBuf,
    #[command(flatten)]
    spelling: Spelling,
}

impl Repair {
    pub fn run(self) -> anyhow::Result<Answer> {
        let progress = Progress::spinner("Repairing");
        let salvage = open::options().repair(&self.dir, &self.new_dir)?;
        drop(progress);
        salvage.losses.iter().try_for_each(|loss| output::print(self.describe(loss)))?;
        let losses = match salvage.losses.len() {
            0 => "nothing was lost".into(),
            ranges => {
                format!("writes may have been lost in {}", counted(ranges as u64, "key range"))
            }
        };
        let (new_dir, entries) = (self.new_dir.display(), count(salvage.entries));
        output::note(format_args!("copied to {new_dir} (entries: {entries}); {losses}"));
        Ok(Answer::Yes)
    }

    fn describe(&self, loss: &Loss) -> String {
        let quoted = |key: &[u8]| {
            let mut text = Vec::new();
            self.spelling.spell(key, &mut text);
            format!("\"{}\"", String::from_utf8_lossy(&text))
        };
        let keys = match (&loss.start[..], &loss.end) {
            ([], None) => "any key".into(),
            ([], Some(end)) => format!("keys before {}", quoted(end)),
            (start, None) => format!("keys from {} on", quoted(start)),
            (start, Some(end)) => format!("keys from {} to before {}", quoted(start), quoted(end)),
        };
        let older = if loss.may_be_older { ", or have gone back to older values" } else { "" };
        format!("{keys} may be missing{older}: {}", printable(&loss.cause))
    }
}
