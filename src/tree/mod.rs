//! Memtables and levels of tables: lookups, flushes, compactions and the manifest.
//!
//! A tree starts no threads, and knows nothing of the log or the directory's lock.

mod budget;
mod compaction;
mod directory;
mod lookup;
mod lookup_many;
mod manifest;
mod run;
mod run_writer;
mod version;
mod view;

use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;

use crate::entry::Clock;
use crate::error::{Error, Result};
use crate::filter::policy::FilterPolicy;
use crate::memtable::Memtable;
use crate::stats::Stats;
use crate::table::Compression;
use budget::{Allowance, FilterMemory};
use version::{Edit, Place};

pub use compaction::{Compactor, Pace};
pub use directory::{Directory, LiveTable};
pub use lookup::Probe;
pub use manifest::{Bookmark, Manifest};
pub use run::Run;
pub use run_writer::RunWriter;
pub use version::Version;
pub use view::View;

#[derive(Clone)]
pub struct Config {
    pub policy: FilterPolicy,
    pub compression: Compression,
    pub memtable_bytes: usize,
    pub clock: Clock,
}

impl Config {
    /// The data in a full table. Level sizes are multiples of it.
    fn table_bytes(&self) -> u64 {
        (self.memtable_bytes as u64).clamp(4 << 10, 256 << 20)
    }
}

pub struct Tree {
    pub dir: Arc<Directory>,
    pub config: Config,
    view: ArcSwap<View>,
    /// Held while the set of tables or their filters change. No reader takes it.
    edits: Mutex<Edits>,
}

struct Edits {
    bookmark: Bookmark,
    filter_memory: FilterMemory,
}

impl Tree {
    /// Loads the filters of `version`'s tables, within `filter_cap` bytes if that is given.
    pub fn open(
        dir: Arc<Directory>,
        config: Config,
        version: Version,
        active: Memtable,
        bookmark: Bookmark,
        filter_cap: Option<usize>,
    ) -> Result<Self> {
        let version = Arc::new(version);
        let mut filter_memory = FilterMemory::new(config.policy, filter_cap);
        filter_memory.admit(&version, None)?;
        let view = ArcSwap::from_pointee(View { active: Arc::new(active), frozen: None, version });
        Ok(Self { dir, config, view, edits: Mutex::new(Edits { bookmark, filter_memory }) })
    }

    /// The present view, to be held only briefly.
    #[inline]
    pub fn view(&self) -> Guard<Arc<View>> {
        self.view.load()
    }

    pub fn version(&self) -> Arc<Version> {
        self.view().version.clone()
    }

    pub fn stats(&self) -> Stats {
        let (view, mut stats) = (self.view(), self.dir.storage.stats());
        view.version.tables().for_each(|table| table.reader.add_to(&mut stats));
        // Table by table, filter memory that is on the move could be counted twice.
        stats.filter_bytes = view.version.filters.load().bytes;
        stats.memtable_bytes = view.memtables().map(|memtable| memtable.bytes() as u64).sum();
        stats.sorted_runs = view.version.runs.len() as u64;
        stats
    }

    /// Sets the active memtable aside for `flush`, which must have dealt with the one before,
    /// and returns the new one.
    pub fn freeze(&self) -> Arc<Memtable> {
        let active = Arc::new(Memtable::new(self.config.memtable_bytes));
        self.view.rcu(|view| View {
            active: active.clone(),
            frozen: Some(view.active.clone()),
            version: view.version.clone(),
        });
        active
    }

    /// Turns the frozen memtable into the newest run, and moves the bookmark with it.
    pub fn flush(&self, bookmark: Bookmark) -> Result<()> {
        let Some(frozen) = self.view().frozen.clone() else { return Ok(()) };
        let added = self.start_run().write_memtables([(&*frozen, frozen.now())])?;
        let run = Run::new(0, added.clone());
        self.install(Edit { removed: Vec::new(), added, place: Place::Newest }, Some(bookmark))?;
        self.dir.storage.tally.local().flushes.add(1);
        log::info!(
            "flushed a memtable of {} bytes to {} bytes of tables",
            frozen.bytes(),
            run.data_bytes
        );
        Ok(())
    }

    /// A writer for tables that will be newer than all others.
    pub fn start_run(&self) -> RunWriter {
        let version = self.version();
        let is_settled = compaction::is_settled(&version, &self.config);
        let allowance =
            Allowance::for_new_run(self.config.policy, self.filter_cap(), &version, is_settled);
        RunWriter::new(&self.dir, &self.config, version.epoch + 1).with_allowance(allowance)
    }

    /// Makes `tables` the newest run. The memtables must be empty.
    pub fn add_run(&self, tables: Vec<Arc<LiveTable>>) -> Result<()> {
        self.install(Edit { removed: Vec::new(), added: tables, place: Place::Newest }, None)
    }

    /// Rewrites the manifest, unless it has this bookmark already.
    pub fn move_bookmark(&self, bookmark: Bookmark) -> Result<()> {
        let mut edits = self.edits.lock();
        if edits.bookmark != bookmark {
            self.save(&self.version(), bookmark)?;
            edits.bookmark = bookmark;
        }
        Ok(())
    }

    /// Writes the manifest as it stands, to record the policy in force.
    pub fn save_policy(&self) -> Result<()> {
        let edits = self.edits.lock();
        self.save(&self.version(), edits.bookmark)
    }

    /// Runs `read` while the manifest stays as it is. Its tables last as long as the version.
    pub fn with_manifest_held<T>(&self, read: impl FnOnce() -> T) -> (Arc<Version>, T) {
        let _edits = self.edits.lock();
        (self.version(), read())
    }

    pub fn set_filter_cap(&self, bytes: usize) -> Result<()> {
        self.edits.lock().filter_memory.set_cap(bytes, &self.version())
    }

    /// Moves filter memory towards the tables where lookups have been missing.
    pub fn follow_misses(&self) -> Result<()> {
        self.edits.lock().filter_memory.follow_misses(&self.version())
    }

    fn filter_cap(&self) -> Option<usize> {
        self.edits.lock().filter_memory.cap()
    }

    /// Makes an edit durable, then visible. A new bookmark comes with a flush, and so also
    /// retires the frozen memtable.
    fn install(&self, edit: Edit, bookmark: Option<Bookmark>) -> Result<()> {
        let mut edits = self.edits.lock();
        let previous = self.version();
        let version = Arc::new(previous.edited(&edit));
        // From here on the manifest may name the new tables, even if writing it fails.
        edit.added.iter().for_each(|table| table.set_wanted(true));
        self.save(&version, bookmark.unwrap_or(edits.bookmark))?;
        edits.bookmark = bookmark.unwrap_or(edits.bookmark);

        let filters_loaded = edits.filter_memory.admit(&version, Some(&previous));
        self.view.rcu(|view| View {
            active: view.active.clone(),
            frozen: view.frozen.clone().filter(|_| bookmark.is_none()),
            version: version.clone(),
        });
        edit.retired().for_each(|table| table.set_wanted(false));
        // Deleting the retired files, as `previous` drops, need not hold up the next edit.
        drop(edits);
        filters_loaded
    }

    fn save(&self, version: &Version, bookmark: Bookmark) -> Result<()> {
        if !self.dir.storage.owns_files() {
            return Err(Error::Closed);
        }
        Manifest::describe(&self.dir, version, self.config.policy, bookmark).write(&self.dir)
    }
}
