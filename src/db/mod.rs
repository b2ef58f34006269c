//! The public handle: opening and closing, reads, writes, and the work behind them.

mod bulk;
mod checkpoint;
mod commit;
mod explain;
mod handle;
mod listing;
mod open;
mod options;
mod read;
mod repair;
mod snapshot;
mod survey;
mod upkeep;
mod verify;
mod write;

use std::any::Any;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use crate::error::Result;
use crate::filter::policy::FilterPolicy;
use crate::stats::Stats;
use crate::table::TableInfo;
use crate::tree::Pace;
use commit::Core;
use handle::Handle;

pub use bulk::BulkLoad;
pub use explain::{Explanation, Outcome, Step};
pub use options::Options;
pub use repair::{Loss, Salvage};
pub use snapshot::Snapshot;
pub use verify::Verification;

/// An open store. Clones share it, and it closes when the last one drops.
///
/// Keys and values are bytes, and keys sort in byte order. Readers never wait for writers.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// let db = skipstone::Db::open(&dir)?;
/// db.put("greeting", "hello")?;
/// assert_eq!(db.get("greeting")?.unwrap(), "hello");
/// db.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Db {
    /// The handle's own, one pointer closer.
    core: Arc<Core>,
    handle: Arc<Handle>,
}

/// A live table, and where it stands in its store.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableSummary {
    /// Its level: from 0, where new tables arrive, to 6, which holds most of a store.
    pub level: usize,
    /// Its sorted run, counted from 0 for the newest.
    pub run: usize,
    /// Its size, contents and filter.
    pub info: TableInfo,
}

impl Db {
    /// Opens the store in `dir` with the default [`Options`], and creates it if it is missing.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        Options::default().open(dir)
    }

    /// Makes every write durable, stops the store's threads and releases its lock.
    ///
    /// Dropping the last handle does the same, but cannot report a failure. Afterwards, clones
    /// of this handle get [`Error::Closed`](crate::Error::Closed) from writes.
    pub fn close(self) -> Result<()> {
        self.handle.close()
    }

    /// Writes the memtable to a table, and waits for that.
    pub fn flush(&self) -> Result<()> {
        self.core.freeze(&mut *self.core.lock_writer()?)?;
        self.core.flush_frozen()
    }

    /// Returns once no flush, compaction or move of filter memory is due or running.
    pub fn wait_idle(&self) -> Result<()> {
        let core = &self.core;
        let mut is_busy = !core.is_read_only;
        while is_busy {
            core.freeze_if_full()?;
            core.flush_frozen()?;
            is_busy = core.compact_step(Pace::Settled)?;
        }
        core.tree.follow_misses()
    }

    /// Flushes, then rewrites everything as one sorted run under the present options, without
    /// what is deleted or expired. Until it ends, the store takes up to twice the disk space.
    pub fn compact(&self) -> Result<()> {
        self.flush()?;
        self.core
            .compact_with(|compactor| compactor.merge_all(&self.core.tree, &self.core.is_closing))
    }

    /// Changes the filter budget, as [`Options::filter_memory_bytes`] sets it. The new budget
    /// holds when this returns, and no table is rewritten for it.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// db.set_filter_memory_bytes(1 << 20)?;
    /// assert!(db.stats().filter_bytes <= 1 << 20);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_filter_memory_bytes(&self, bytes: usize) -> Result<()> {
        self.core.tree.set_filter_cap(bytes)
    }

    /// The policy for new tables.
    pub fn filter_policy(&self) -> FilterPolicy {
        self.core.tree.config.policy
    }

    /// What the store has done since it was opened, and what it holds now.
    pub fn stats(&self) -> Stats {
        self.core.tree.stats()
    }

    /// The live tables: the newest run first, and in key order within a run.
    pub fn tables(&self) -> Vec<TableSummary> {
        let version = self.core.tree.version();
        let summaries = version.runs.iter().enumerate().flat_map(|(at, run)| {
            run.tables.iter().map(move |table| TableSummary {
                level: run.level,
                run: at,
                info: table.reader.info(),
            })
        });
        summaries.collect()
    }

    fn start(
        core: Core,
        lock: Option<Box<dyn Any + Send + Sync>>,
        options: &Options,
    ) -> Result<Self> {
        let mut handle = Handle::new(core, lock);
        if options.background_threads {
            handle.start_threads()?;
        }
        Ok(Self { core: handle.core.clone(), handle: Arc::new(handle) })
    }
}

impl fmt::Debug for Db {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Db").field("dir", &self.core.tree.dir.path).finish_non_exhaustive()
    }
}
