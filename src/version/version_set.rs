//! The present view, and the one way from each version to the next: durable, and then visible.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use arc_swap::{ArcSwap, ArcSwapOption, Guard};

use super::edit::{Edit, Transition};
use super::manifest::{LogPosition, Manifest, ManifestWriter};
use super::open::Leftovers;
use super::version::Version;
use super::view::View;
use crate::base::clock::Clock;
use crate::base::error::{Error, Result};
use crate::base::events::{QuietGuard, QuietMutex, event};
use crate::base::sequence::Sequence;
use crate::base::stats::Stats;
use crate::base::writes::DEFAULT_KEYSPACE;
use crate::filter::FilterPolicy;
use crate::memtable::{Memtable, ReadPoint};
use crate::storage::StoreDir;
use crate::storage::names::FileName;
use crate::tree::{BitAllocator, ChangedTree, FilterMemory, RunWriter, Tree};

/// The options that an open store goes by.
#[derive(Clone)]
pub struct Config {
    pub memtable_bytes: usize,
    /// The filter budget at opening. [`VersionSet::filter_cap`] has the present one.
    pub filter_cap: Option<usize>,
    /// How many threads may flush and compact. With none, the callers do.
    pub background_threads: usize,
    pub clock: Arc<Clock>,
}

pub struct VersionSet {
    pub dir: Arc<StoreDir>,
    pub config: Config,
    view: ArcSwap<View>,
    /// Whether the manifest on disk is of format version 1 or 2.
    needs_upgrade: AtomicBool,
    /// A copy of the filter budget's cap, for those who must not wait for an edit.
    filter_cap: ArcSwapOption<usize>,
    /// The edit lock. It is held while the set of tables or their filters change. No reader takes it.
    editor: QuietMutex<Editor>,
}

struct Editor {
    manifest: ManifestWriter,
    filter_memory: FilterMemory,
    /// Whether the manifest was found with records that a power cut may yet take, and has not been
    /// written anew since. Nothing may be built on it until it is.
    is_manifest_in_doubt: bool,
    /// Files that an earlier process left behind, and that could not be removed at opening.
    leftovers: Vec<FileName>,
    /// Why an edit may or may not be durable. A job that was under way then must not commit, since
    /// a sync that follows a failed one proves nothing.
    failure: Option<Error>,
}

/// Opening and closing.
impl VersionSet {
    /// Loads the filters of `view`'s tables, which are those of `manifest`.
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
        for tree in view.version.trees() {
            close_tables(tree, |_| true);
        }

        let editor = Editor {
            manifest: ManifestWriter::new(manifest.log_start),
            filter_memory,
            is_manifest_in_doubt: manifest.may_be_unsynced,
            leftovers: Vec::new(),
            failure: None,
        };
        Ok(Self {
            dir,
            view: ArcSwap::from_pointee(view),
            needs_upgrade: AtomicBool::new(manifest.is_of_older_format()),
            filter_cap: ArcSwapOption::from_pointee(config.filter_cap),
            editor: QuietMutex::new(editor),
            config,
        })
    }

    /// Makes this the store's writer, once the directory is locked. It makes `manifest` durable,
    /// records the default keyspace's settings if they are new, and removes the leftovers.
    ///
    /// What a shortage prevents is left to [`prepare_to_write`](Self::prepare_to_write) or the next
    /// commit. So is everything, in a store of an older format.
    pub fn take_over(&self, manifest: &Manifest, leftovers: Leftovers) -> Result<()> {
        self.dir.adopt_manifest()?;
        // A killed process may have left the manifest's name unsynced.
        self.dir.storage.dir().sync()?;

        let mut editor = self.editor.lock();
        editor.leftovers = leftovers.perhaps_named;
        if self.needs_upgrade() {
            editor.leftovers.extend(leftovers.never_named);
            return Ok(());
        }

        // Space is freed first, as far as that is safe.
        for name in leftovers.never_named {
            self.dir.discard(name);
        }
        editor.remove_leftovers(&self.dir);

        let version = self.version();
        let has_new_settings = version.default_record().settings != manifest.default_settings();
        if has_new_settings {
            editor.manifest.note_unsaved_settings();
        }
        if has_new_settings || editor.is_manifest_in_doubt {
            match editor.rewrite_manifest(&self.dir, &version) {
                Err(error) if error.shortage().is_none() => return Err(error),
                // This sync is enough unless an earlier one has failed, and dropped the pages.
                Err(_) if editor.is_manifest_in_doubt => self.dir.sync_manifest()?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Does what opening had to put off. It must succeed before the first write to a log.
    pub fn prepare_to_write(&self) -> Result<()> {
        let mut editor = self.editor.lock();
        if editor.is_manifest_in_doubt {
            editor.rewrite_manifest(&self.dir, &self.version())?;
        }
        editor.remove_leftovers(&self.dir);
        Ok(())
    }

    /// Whether the store is still of format version 1 or 2. Its first commit must then be a flush,
    /// which moves it to a new log and a new manifest at once.
    pub fn needs_upgrade(&self) -> bool {
        self.needs_upgrade.load(SeqCst)
    }

    /// Records a clean close, at which `log` is the only log and has `sealed_bytes`, all synced.
    pub fn seal(&self, log: u64, sealed_bytes: u64) -> Result<()> {
        self.seal_at(&mut self.editor.lock(), LogPosition { log, sealed_bytes })
    }

    /// Records the clean close of a handle that has not written to a log.
    pub fn seal_manifest(&self) -> Result<()> {
        let mut editor = self.editor.lock();
        let log_start = editor.manifest.log_start();
        self.seal_at(&mut editor, log_start)
    }

    fn seal_at(&self, editor: &mut Editor, log_start: LogPosition) -> Result<()> {
        let has_changed =
            editor.manifest.needs_sealing() || editor.manifest.log_start() != log_start;
        if has_changed && !self.needs_upgrade() {
            editor.manifest.seal(&self.dir, &self.version(), log_start)?;
        }
        Ok(())
    }
}

/// Reading.
impl VersionSet {
    /// The present view, to be held only briefly.
    #[inline]
    pub fn view(&self) -> Guard<Arc<View>> {
        self.view.load()
    }

    pub fn version(&self) -> Arc<Version> {
        self.view().version.clone()
    }

    pub fn last_commit(&self) -> Sequence {
        let view = self.view();
        view.sequence_at(view.active.sequence())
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

    pub fn stats(&self) -> Stats {
        let view = self.view();
        let mut stats = self.dir.storage.stats();
        for tree in view.version.trees() {
            tree.add_to(&mut stats);
        }
        stats.memtable_bytes = view.memtables().map(|memtable| memtable.bytes() as u64).sum();
        stats
    }

    /// Runs `read` while the manifest stays as it is. Its files last as long as the version.
    pub fn with_manifest_held<T>(&self, read: impl FnOnce() -> T) -> Result<(Arc<Version>, T)> {
        let _editor = self.lock_even_if_forked()?;
        Ok((self.version(), read()))
    }
}

/// Changing.
impl VersionSet {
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

    /// A writer for tables that will be newer than all of `tree`'s, and stamped with `sequence`.
    pub fn start_run(&self, tree: &Tree, table_bytes: u64, sequence: Sequence) -> RunWriter {
        let store_entries = self.view().version.totals().filter_entries;
        let allocator = BitAllocator::for_new_run(store_entries, tree, self.filter_cap());
        RunWriter::new(&self.dir, &tree.keyspace, table_bytes, sequence).with_allocator(allocator)
    }

    /// Makes `edits` durable together, and then visible together. After a shortage nothing has
    /// changed. After any other failure nothing is visible, but the edits may be durable.
    pub fn commit(&self, edits: Vec<Edit>) -> Result<()> {
        let mut editor = self.editor.lock();
        if let Some(failure) = &editor.failure {
            return Err(failure.clone());
        }

        let previous = self.version();
        let transition = Transition::new(&previous, &edits, &self.dir.storage)?;
        if self.needs_upgrade() && transition.next_log.is_none() {
            return Err(Error::invalid("a store of an older format must be flushed first"));
        }

        if let Err(error) = self.make_durable(&mut editor, &transition) {
            if error.shortage().is_none() {
                editor.failure = Some(error.clone());
            }
            return Err(error);
        }
        let filters_loaded = self.make_visible(&mut editor, &transition);
        editor.remove_leftovers(&self.dir);

        // The retired files are removed as the last versions that have them drop. That can take
        // long, and need not hold up the next edit.
        drop(editor);
        drop((previous, transition, edits));

        if let Err(error) = filters_loaded {
            // The edits stand, and the next commit loads what is missing.
            event!(Warn, "a table goes without its filter for now: {error}");
            if error.shortage().is_none() {
                return Err(error);
            }
        }
        Ok(())
    }

    fn make_durable(&self, editor: &mut Editor, transition: &Transition) -> Result<()> {
        let written = editor.manifest.commit(&self.dir, transition);

        // The new files must stay unless the manifest surely does not name them.
        let is_shortage = written.as_ref().is_err_and(|error| error.shortage().is_some());
        for file in transition.added_files() {
            file.set_wanted(!is_shortage);
        }
        written?;

        editor.is_manifest_in_doubt = false;
        self.needs_upgrade.store(false, SeqCst);
        Ok(())
    }

    /// This takes effect even if it fails, which is only for a filter that could not be loaded.
    fn make_visible(&self, editor: &mut Editor, transition: &Transition) -> Result<()> {
        let mut changes = Vec::new();
        for change in &transition.changes {
            changes
                .push(ChangedTree { before: change.before.as_ref(), after: change.after.as_ref() });
        }
        let filters_loaded = editor.filter_memory.admit(&changes, transition.version.trees());

        let is_flush = transition.next_log.is_some();
        self.view.rcu(|view| View {
            active: view.active.clone(),
            frozen: if is_flush { None } else { view.frozen.clone() },
            version: transition.version.clone(),
        });

        for file in transition.retired_files() {
            file.set_wanted(false);
        }
        let added: HashSet<_> = transition.added_files().map(|file| file.number).collect();
        for tree in transition.new_trees() {
            close_tables(tree, |number| added.contains(&number));
        }
        filters_loaded
    }
}

/// The filter budget, which a read-only handle and a forked child may change too.
impl VersionSet {
    pub fn filter_cap(&self) -> Option<usize> {
        self.filter_cap.load().as_deref().copied()
    }

    pub fn set_filter_cap(&self, bytes: usize) -> Result<()> {
        let mut editor = self.lock_even_if_forked()?;
        self.filter_cap.store(Some(Arc::new(bytes)));
        self.dir.storage.forget_false_positives();
        editor.filter_memory.set_cap(bytes, self.version().trees())
    }

    /// Loads the filters of tables that were opened before the code of `policy` was known.
    pub fn learn_filter(&self, policy: FilterPolicy) -> Result<()> {
        if policy.custom.is_none() {
            return Ok(());
        }
        self.dir.storage.known_filters().register(policy);
        let mut editor = self.lock_even_if_forked()?;
        editor.filter_memory.replan(self.version().trees())
    }

    /// Moves filter memory towards the tables where lookups have been missing, if there were any.
    pub fn rebalance_filters(&self) -> Result<bool> {
        let mut editor = self.lock_even_if_forked()?;
        editor.filter_memory.rebalance_filters(self.version().trees())
    }

    /// In a forked child, a lock that is held is held for ever. So there this does not wait.
    fn lock_even_if_forked(&self) -> Result<QuietGuard<'_, Editor>> {
        if self.dir.storage.is_in_opening_process() {
            Ok(self.editor.lock())
        } else {
            self.editor.try_lock().ok_or(Error::Forked)
        }
    }
}

impl Editor {
    fn rewrite_manifest(&mut self, dir: &StoreDir, version: &Version) -> Result<()> {
        let log_start = self.manifest.log_start();
        self.manifest.seal(dir, version, log_start)?;
        self.is_manifest_in_doubt = false;
        self.remove_leftovers(dir);
        Ok(())
    }

    /// Does nothing while the manifest is in doubt: its durable part may still name them.
    fn remove_leftovers(&mut self, dir: &StoreDir) {
        if !self.is_manifest_in_doubt {
            for name in self.leftovers.drain(..) {
                dir.discard(name);
            }
        }
    }
}

/// A named keyspace holds no descriptor until it is read, so that there can be very many. A
/// read-only handle keeps all, since the writer may remove their names.
fn close_tables(tree: &Tree, is_new: impl Fn(u64) -> bool) {
    if tree.id == DEFAULT_KEYSPACE || !tree.keyspace.storage.owns_files() {
        return;
    }
    for table in tree.tables().filter(|table| is_new(table.number())) {
        table.reader.file.close();
    }
}
