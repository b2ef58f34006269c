use std::path::PathBuf;

use skipstone::Loss;

use crate::access::open;
use crate::answer::Answer;
use crate::flags::keyspace;
use crate::flags::notation::Notation;
use crate::output::{self, ProgressBar, count, counted, printable};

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
    notation: Notation,
}

impl Repair {
    pub fn run(self) -> anyhow::Result<Answer> {
        crate::access::location::require_directory(&self.dir)?;
        crate::access::location::require_directory(&self.new_dir)?;
        let progress = ProgressBar::spinner("Repairing");
        let salvage = open::options().repair(&self.dir, &self.new_dir)?;
        // The losses must be told even if this fails.
        let repaired = open::read_only(&self.new_dir);
        let (names, stats) =
            repaired.map(|db| (db.keyspace_names(), db.stats())).unwrap_or_default();
        drop(progress);
        for loss in &salvage.losses {
            let mut line = self.describe(loss);
            if !names.is_empty() || loss.keyspace != keyspace::DEFAULT {
                line = format!("in {}, {line}", keyspace::phrase(&loss.keyspace));
            }
            output::print(line)?;
        }
        let losses = match salvage.losses.len() {
            0 => "nothing was lost".into(),
            ranges => {
                format!("writes may have been lost in {}", counted(ranges as u64, "key range"))
            }
        };
        let (new_dir, entries) = (self.new_dir.display(), count(salvage.entries));
        output::note(format_args!("copied to {new_dir} (entries: {entries}); {losses}"));
        let files = output::files(stats.tables, stats.value_files);
        if !names.is_empty() {
            let names = keyspace::list(&names);
            output::note(format_args!("it has {files}, in the default keyspace and {names}"));
        } else if stats.value_files > 0 {
            output::note(format_args!("it has {files}"));
        }
        Ok(Answer::Yes)
    }

    fn describe(&self, loss: &Loss) -> String {
        let quoted = |key: &[u8]| {
            let mut text = Vec::new();
            self.notation.append(key, &mut text);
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
