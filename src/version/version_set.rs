//! The present view, and the one way from each version to the next: durable, and then visible.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;

use super::manifest::{FORMAT, LogPosition, Manifest};
use super::version::Version;
use super::view::View;
use crate::base::clock::Clock;
use crate::base::error::{Error, Result};
use crate::base::events::{Deferral, event};
use crate::base::sequence::Sequence;
use crate::base::stats::Stats;
use crate::base::writes::DEFAULT_KEYSPACE;
use crate::filter::FilterPolicy;
use crate::memtable::{Memtable, ReadPoint};
use crate::storage::{FileGuard, StoreDir};
use crate::tree::{BitAllocator, ChangedTree, FilterMemory, RunWriter, Tree};

#[derive(Clone)]
pub struct Config {
    pub memtable_bytes: usize,
    pub filter_cap: Option<usize>,
    pub clock: Arc<Clock>,
}

pub struct VersionSet {
    pub dir: Arc<StoreDir>,
    pub config: Config,
    view: ArcSwap<View>,
    /// That of the manifest on disk.
    format: AtomicU32,
    /// Held while the set of tables or their filters change. No reader takes it.
    edits: Mutex<Edits>,
}

struct Edits {
    log_start: LogPosition,
    filter_memory: FilterMemory,
}

impl VersionSet {
    /// Loads the filters of `view`'s tables.
    pub fn open(
        dir: Arc<StoreDir>,
        config: Config,
        view: View,
        manifest: &Manifest,
    ) -> Result<Self> {
        let mut filter_memory = FilterMemory::new(config.filter_cap);
        let opened = |tree| ChangedTree { before: None, after: Some(tree) };
        let changes: Vec<_> = view.version.trees().map(opened).collect();
        filter_memory.admit(&changes, view.version.trees())?;
        view.version.trees().for_each(|tree| close_files(tree, |_| true));
        let edits = Mutex::new(Edits { log_start: manifest.log_start, filter_memory });
        Ok(Self {
            dir,
            config,
            view: ArcSwap::from_pointee(view),
            format: manifest.format.into(),
            edits,
        })
    }

    /// The present view, to be held only briefly.
    #[inline]
    pub fn view(&self) -> Guard<Arc<View>> {
        self.view.load()
    }

    pub fn version(&self) -> Arc<Version> {
        self.view().version.clone()
    }

    pub fn last_commit(&self) -> Sequence {
        self.view().active.sequence()
    }

    /// Whether `view` is the present one, and `sequence` the last commit of its active memtable.
    #[inline]
    pub fn is_at(&self, view: &Arc<View>, sequence: Sequence) -> bool {
        view.active.sequence() == sequence && Arc::ptr_eq(view, &self.view.load())
    }

    /// A view, and a point in its active memtable at which it was the present one.
    #[inline]
    pub fn snapshot(&self) -> (Arc<View>, ReadPoint) {
        loop {
            let view = self.view.load_full();
            let point = view.active.now();
            // Otherwise the point may show a write that followed a bulk load which the view lacks.
            if Arc::ptr_eq(&view, &self.view.load()) {
                return (view, point);
            }
        }
    }

    /// Whether nothing has been written to the store since a release of an older format had it.
    pub fn is_of_older_format(&self) -> bool {
        self.format.load(Relaxed) < FORMAT
    }

    pub fn stats(&self) -> Stats {
        let (view, mut stats) = (self.view(), self.dir.storage.stats());
        view.version.trees().for_each(|tree| tree.add_to(&mut stats));
        stats.memtable_bytes = view.memtables().map(|memtable| memtable.bytes() as u64).sum();
        stats
    }

    /// Sets the active memtable aside for a flush, which must have dealt with the one before,
    /// and returns the new one.
    pub fn freeze(&self) -> Arc<Memtable> {
        let active = Arc::new(self.view().active.successor());
        self.view.rcu(|view| View {
            active: active.clone(),
            frozen: Some(view.active.clone()),
            version: view.version.clone(),
        });
        active
    }

    /// A writer for tables that will be newer than all of `tree`'s, `later` epochs from now.
    pub fn start_run(&self, tree: &Tree, table_bytes: u64, later: u64) -> RunWriter {
        let version = self.version();
        let store_entries = version.trees().map(|tree| tree.filter_entries).sum();
        let allocator = BitAllocator::for_new_run(store_entries, tree, self.filter_cap());
        RunWriter::new(&self.dir, &tree.keyspace, table_bytes, version.epoch + later)
            .with_allocator(allocator)
    }

    /// Makes what `edit` does to the version durable, then visible. After a shortage nothing has
    /// changed. With `flushed_to`, the frozen memtable goes, and the logs start there.
    pub fn install(
        &self,
        flushed_to: Option<LogPosition>,
        edit: impl FnOnce(&mut Version) -> Result<()>,
    ) -> Result<()> {
        let (_deferral, mut edits) = (Deferral::begin(), self.edits.lock());
        let previous = self.version();
        let mut version = Version::clone(&previous);
        edit(&mut version)?;
        let version = Arc::new(version);
        let (added, retired) =
            (files_only_in(&version, &previous), files_only_in(&previous, &version));
        let log_start = flushed_to.unwrap_or(edits.log_start);
        let saved = self.save(&version, log_start, FORMAT);
        // Unless the old manifest surely stands, the new files may be named.
        let may_be_named = !saved.as_ref().is_err_and(|error| error.shortage().is_some());
        added.iter().for_each(|file| file.set_wanted(may_be_named));
        saved?;
        edits.log_start = log_start;

        let filters_loaded =
            edits.filter_memory.admit(&changed_trees(&previous, &version), version.trees());
        self.view.rcu(|view| View {
            active: view.active.clone(),
            frozen: view.frozen.clone().filter(|_| flushed_to.is_none()),
            version: version.clone(),
        });
        retired.iter().for_each(|file| file.set_wanted(false));
        let added: HashSet<_> = added.iter().map(|file| file.number).collect();
        version
            .trees_not_in(&previous)
            .for_each(|tree| close_files(tree, |number| added.contains(&number)));
        // Removing the retired files, as `previous` drops, need not hold up the next edit.
        drop(edits);
        filters_loaded.or_else(|error| {
            // The edit stands, and the next one loads what is missing.
            event!(Warn, "a table goes without its filter for now: {error}");
            if error.shortage().is_some() { Ok(()) } else { Err(error) }
        })
    }

    /// Records a clean close, unless the manifest has it already.
    pub fn seal(&self, log_start: LogPosition) -> Result<()> {
        let mut edits = self.edits.lock();
        if edits.log_start != log_start {
            self.save(&self.version(), log_start, FORMAT)?;
            edits.log_start = log_start;
        }
        Ok(())
    }

    /// Writes the manifest as it stands, and in the format that it has, to record the policy.
    pub fn save_policy(&self) -> Result<()> {
        let edits = self.edits.lock();
        self.save(&self.version(), edits.log_start, self.format.load(Relaxed))
    }

    /// Runs `read` while the manifest stays as it is. Its files last as long as the version.
    pub fn with_manifest_held<T>(&self, read: impl FnOnce() -> T) -> Result<(Arc<Version>, T)> {
        self.editing(|_| Ok((self.version(), read())))
    }

    pub fn filter_cap(&self) -> Option<usize> {
        self.edits.lock().filter_memory.cap()
    }

    pub fn set_filter_cap(&self, bytes: usize) -> Result<()> {
        self.editing(|edits| {
            self.dir.storage.forget_false_positives();
            edits.filter_memory.set_cap(bytes, self.version().trees())
        })
    }

    /// Loads the filters of tables that were opened before the code of `policy` was known.
    pub fn learn_filter(&self, policy: FilterPolicy) -> Result<()> {
        if policy.custom.is_none() {
            return Ok(());
        }
        self.dir.storage.known_filters().register(policy);
        self.editing(|edits| edits.filter_memory.replan(self.version().trees()))
    }

    /// Moves filter memory towards the tables where lookups have been missing, if there were any.
    pub fn rebalance_filters(&self) -> Result<bool> {
        self.editing(|edits| edits.filter_memory.rebalance_filters(self.version().trees()))
    }

    fn editing<T>(&self, work: impl FnOnce(&mut Edits) -> Result<T>) -> Result<T> {
        let _deferral = Deferral::begin();
        // In a forked child, a lock that is held is held for ever.
        let edits = if self.dir.storage.is_in_opening_process() {
            Some(self.edits.lock())
        } else {
            self.edits.try_lock()
        };
        work(&mut *edits.ok_or(Error::Forked)?)
    }

    fn save(&self, version: &Version, log_start: LogPosition, format: u32) -> Result<()> {
        self.dir
            .replace_manifest(Manifest::describe(&self.dir, version, log_start, format).encode())?;
        self.format.store(format, Relaxed);
        Ok(())
    }
}

fn changed_trees<'a>(before: &'a Version, after: &'a Version) -> Vec<ChangedTree<'a>> {
    let mut replaced: HashMap<_, _> =
        before.trees_not_in(after).map(|tree| (tree.id, tree)).collect();
    let mut changes = Vec::new();
    for tree in after.trees_not_in(before) {
        changes.push(ChangedTree { before: replaced.remove(&tree.id), after: Some(tree) });
    }
    for dropped in replaced.into_values() {
        changes.push(ChangedTree { before: Some(dropped), after: None });
    }
    changes
}

fn files_only_in<'a>(version: &'a Version, other: &'a Version) -> Vec<&'a FileGuard> {
    let theirs = other.trees_not_in(version).flat_map(|tree| tree.guards());
    let theirs: HashSet<_> = theirs.map(|file| file.number).collect();
    let ours = version.trees_not_in(other).flat_map(|tree| tree.guards());
    ours.filter(|file| !theirs.contains(&file.number)).collect()
}

/// A named keyspace holds no descriptor until it is read, so that there can be very many. A
/// read-only handle keeps all, since the writer may remove their names.
fn close_files(tree: &Tree, is_new: impl Fn(u64) -> bool) {
    if tree.id != DEFAULT_KEYSPACE && tree.keyspace.storage.owns_files() {
        tree.tables()
            .filter(|table| is_new(table.number()))
            .for_each(|table| table.reader.file.close());
    }
}
