use std::path::PathBuf;

use anyhow::Result;
use skipstone::Stats;

use crate::access::open;
use crate::answer::Answer;
use crate::flags::keyspace::{self, KeyspaceChoice};
use crate::flags::policy::FilterChoice;
use crate::output::{self, ProgressBar, byte_size};

/// Rewrite each keyspace as one sorted run, without its deleted and overwritten data
///
/// --filter and --bits-per-key change one keyspace: the default one, or that of --keyspace.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone compact data\n  \
    skipstone compact data --filter ribbon --bits-per-key 8")]
pub struct Compact {
    /// The store's directory
    dir: PathBuf,
    #[command(flatten)]
    filter: FilterChoice,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
}

impl Compact {
    pub fn run(self) -> Result<Answer> {
        crate::access::location::require_directory(&self.dir)?;
        let progress = ProgressBar::spinner("Compacting");
        let current = self.keyspace.read(&self.dir)?.filter_policy();
        let changed = self.filter.options(current)?;
        let is_whole = !self.keyspace.is_given();
        let db = if is_whole { changed } else { open::options() }.open(&self.dir)?;
        let keyspace = self.filter.keyspace(&db, self.keyspace.name())?;
        let size = || size(&if is_whole { db.stats() } else { keyspace.stats() });
        db.flush()?;
        let before = size();
        if is_whole { db.compact() } else { keyspace.compact() }?;
        let (after, others) = (size(), db.keyspace_names());
        db.close()?;
        drop(progress);
        output::note(format_args!("compacted {before} to {after}"));
        if is_whole && self.filter.is_given() && !others.is_empty() {
            output::note(format_args!(
                "changed the default keyspace's filter, and not that of {}; see --keyspace",
                keyspace::list(&others)
            ));
        }
        Ok(Answer::Yes)
    }
}

fn size(stats: &Stats) -> String {
    let bytes = byte_size(stats.table_bytes + stats.value_file_bytes);
    format!("{bytes} in {}", output::files(stats.tables, stats.value_files))
}
