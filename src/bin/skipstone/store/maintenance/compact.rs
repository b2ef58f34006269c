//! `skipstone compact`

use std::path::PathBuf;

use anyhow::Result;
use skipstone::{Db, Keyspace};

use crate::access::{location, open};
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
        location::require_directory(&self.dir)?;

        let progress = ProgressBar::spinner("Compacting");
        let db = self.open_store()?;
        let keyspace = self.filter.open_keyspace(&db, self.keyspace.name())?;

        // Flushed first, so that the size before includes what is only in the log.
        db.flush()?;
        let size_before = self.describe_size(&db, &keyspace);
        if self.is_whole_store() {
            db.compact()?;
        } else {
            keyspace.compact()?;
        }
        let size_after = self.describe_size(&db, &keyspace);

        let named_keyspaces = db.keyspace_names();
        db.close()?;
        drop(progress);

        output::note(format_args!("compacted {size_before} to {size_after}"));
        if self.is_whole_store() && self.filter.is_given() && !named_keyspaces.is_empty() {
            output::note(format_args!(
                "changed the default keyspace's filter, and not that of {}; see --keyspace",
                keyspace::list(&named_keyspaces)
            ));
        }
        Ok(Answer::Yes)
    }

    fn is_whole_store(&self) -> bool {
        !self.keyspace.is_given()
    }

    fn open_store(&self) -> Result<Db> {
        // A missing keyspace, or a change that does not suit it, fails before anything is written.
        let current = self.keyspace.read(&self.dir)?.filter_policy();
        let with_new_filter = self.filter.store_options(current)?;

        let options = if self.is_whole_store() { with_new_filter } else { open::options() };
        Ok(options.open(&self.dir)?)
    }

    /// The size of what is being compacted, such as "1.50 MiB in 3 tables".
    fn describe_size(&self, db: &Db, keyspace: &Keyspace) -> String {
        let stats = if self.is_whole_store() { db.stats() } else { keyspace.stats() };
        let bytes = byte_size(stats.table_bytes + stats.value_file_bytes);
        let files = output::files(stats.tables, stats.value_files);
        format!("{bytes} in {files}")
    }
}
