//! `skipstone repair`

use std::path::{Path, PathBuf};

use skipstone::{Loss, Salvage, Stats};

use crate::access::{location, open};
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
        location::require_directory(&self.dir)?;
        location::require_directory(&self.new_dir)?;

        let progress = ProgressBar::spinner("Repairing");
        let salvage = open::options().repair(&self.dir, &self.new_dir)?;
        let repaired = RepairedStore::read(&self.new_dir);
        drop(progress);

        for loss in &salvage.losses {
            let mut line = self.describe_loss(loss);
            if !repaired.named_keyspaces.is_empty() || loss.keyspace != keyspace::DEFAULT {
                line = format!("in {}, {line}", keyspace::phrase(&loss.keyspace));
            }
            output::print(line)?;
        }
        self.note_summary(&salvage);
        repaired.note_files();
        Ok(Answer::Yes)
    }

    fn note_summary(&self, salvage: &Salvage) {
        let losses = if salvage.losses.is_empty() {
            "nothing was lost".into()
        } else {
            let ranges = counted(salvage.losses.len() as u64, "key range");
            format!("writes may have been lost in {ranges}")
        };
        let new_dir = self.new_dir.display();
        let entries = count(salvage.entries);
        output::note(format_args!("copied to {new_dir} (entries: {entries}); {losses}"));
    }

    fn describe_loss(&self, loss: &Loss) -> String {
        let start = self.notation.to_text(&loss.start);
        let end = loss.end.as_ref().map(|end| self.notation.to_text(end));
        let keys = match end {
            None if start.is_empty() => "any key".into(),
            None => format!("keys from \"{start}\" on"),
            Some(end) if start.is_empty() => format!("keys before \"{end}\""),
            Some(end) => format!("keys from \"{start}\" to before \"{end}\""),
        };

        let older = if loss.may_be_older { ", or have gone back to older values" } else { "" };
        format!("{keys} may be missing{older}: {}", printable(&loss.cause))
    }
}

/// What the new store holds.
#[derive(Default)]
struct RepairedStore {
    named_keyspaces: Vec<String>,
    stats: Stats,
}

impl RepairedStore {
    fn read(dir: &Path) -> Self {
        match open::read_only(dir) {
            Ok(db) => Self { named_keyspaces: db.keyspace_names(), stats: db.stats() },
            // The losses must be told even so.
            Err(_) => Self::default(),
        }
    }

    fn note_files(&self) {
        let files = output::files(self.stats.tables, self.stats.value_files);
        if !self.named_keyspaces.is_empty() {
            let names = keyspace::list(&self.named_keyspaces);
            output::note(format_args!("it has {files}, in the default keyspace and {names}"));
        } else if self.stats.value_files > 0 {
            output::note(format_args!("it has {files}"));
        }
    }
}
