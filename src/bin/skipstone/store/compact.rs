use std::path::PathBuf;

use super::open::{self, FilterChoice};
use crate::Answer;
use crate::output::{self, Progress, byte_size, counted};

/// Rewrite a store as one sorted run, without its deleted and overwritten data
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone compact data\n  \
    skipstone compact data --filter ribbon --bits-per-key 8")]
pub struct Compact {
    /// The store's directory
    dir: PathBuf,
    #[command(flatten)]
    filter: FilterChoice,
}

impl Compact {
    pub fn run(self) -> anyhow::Result<Answer> {
        let progress = Progress::spinner("Compacting");
        let current = open::read_only(&self.dir)?.filter_policy();
        let db = self.filter.options(current)?.open(&self.dir)?;
        db.flush()?;
        let before = db.stats();
        db.compact()?;
        let after = db.stats();
        db.close()?;
        drop(progress);
        let [before, after] = [before, after].map(|stats| {
            format!("{} in {}", byte_size(stats.table_bytes), counted(stats.tables, "table"))
        });
        output::note(format_args!("compacted {before} to {after}"));
        Ok(Answer::Yes)
    }
}
