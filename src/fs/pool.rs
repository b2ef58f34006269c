//! Limits how many files are open for reading at once.
//!
//! A file that the pool has closed is opened again by its next read. That fails if someone has
//! removed the file meanwhile, as a writer does beside a read-only handle. So such a file is
//! *pinned*, which keeps it open beyond the pool's limit, while the process has descriptors to spare.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use arc_swap::{ArcSwapOption, Guard};
use parking_lot::Mutex;

use super::traits::ReadFile;
use crate::base::runtime::process::Process;

/// The shared pool's limit where the process may have very many descriptors.
const MAX_SHARED_FILES: u64 = 16_384;
/// A list is swept for closed files only once this share of it is new, so that adding a file costs
/// no more as the list grows.
const SWEEP_SHARE: usize = 8;

/// A file that stays open for as long as anyone holds this.
pub type OpenFile = Arc<Box<dyn ReadFile>>;

/// Who may remove a file, which decides what closing it can cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemovedBy {
    /// Only the handle that reads it, so it can always be opened again.
    ThisHandle,
    /// Another handle, at any time. Once it is closed, it may be gone for good.
    AnotherHandle,
}

/// The place of one file in a pool. The file is open or closed, as the pool decides.
#[derive(Default)]
pub struct PooledFile {
    file: ArcSwapOption<Box<dyn ReadFile>>,
    /// Whether it has been read since the pool last looked for a file to close.
    is_used: AtomicBool,
    was_evicted: AtomicBool,
}

impl PooledFile {
    /// The file, if it is open.
    #[inline]
    pub fn get(&self) -> Guard<Option<OpenFile>> {
        // Checked first, so that readers of one file do not fight over its cache line.
        if !self.is_used.load(Relaxed) {
            self.is_used.store(true, Relaxed);
        }
        self.file.load()
    }

    /// Gives back the descriptor.
    pub fn close(&self) {
        self.file.store(None);
    }

    /// Whether the pool has ever closed the file because it needed the descriptor.
    pub fn was_evicted(&self) -> bool {
        self.was_evicted.load(Relaxed)
    }

    fn evict(&self) {
        self.was_evicted.store(true, Relaxed);
        self.close();
    }
}

/// The open files of one store, or of all the stores of a process.
pub struct Pool {
    process: Process,
    /// The most files that are open without being pinned.
    limit: AtomicUsize,
    /// Only a file whose descriptor is below this number is pinned. The system hands out the lowest
    /// free number, so this leaves alone a process that already has that many in use.
    pin_below: AtomicU64,
    files: Mutex<Files>,
}

#[derive(Default)]
struct Files {
    unpinned: FileList,
    pinned: FileList,
}

#[derive(Default)]
struct FileList {
    /// The oldest first. Some may have been closed or dropped since they were added.
    slots: VecDeque<Weak<PooledFile>>,
    added_since_sweep: usize,
    /// Whether it has held a file that may be gone for good once it is closed. No file is then
    /// evicted without a sweep.
    has_irreplaceable: bool,
}

impl Pool {
    /// A pool that never has more than `limit` files open, and so pins none.
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self {
            process: Process::current(),
            limit: AtomicUsize::new(limit.max(1)),
            pin_below: AtomicU64::new(0),
            files: Mutex::default(),
        })
    }

    /// The pool that all stores of this process share. Its limit is a quarter of the process's, and
    /// it pins files until the process has half of its descriptors in use.
    pub fn shared() -> Arc<Self> {
        let pool = Self::of_this_process();

        // The process may have changed its limit since the last call.
        let descriptors = descriptor_limit();
        let limit = (descriptors / 4).clamp(1, MAX_SHARED_FILES);
        pool.limit.store(limit as usize, Relaxed);
        pool.pin_below.store(descriptors / 2, Relaxed);
        pool
    }

    /// A forked child gets a new pool, since its parent's may have been locked at the fork.
    fn of_this_process() -> Arc<Self> {
        static SHARED: ArcSwapOption<Pool> = ArcSwapOption::const_empty();
        loop {
            let current = SHARED.load();
            if let Some(pool) = &*current
                && pool.process.is_current()
            {
                return pool.clone();
            }
            SHARED.compare_and_swap(&current, Some(Self::new(1)));
        }
    }

    /// Keeps `file` open in `slot`, and closes another if need be.
    pub fn admit(&self, slot: &Arc<PooledFile>, file: OpenFile, removed_by: RemovedBy) {
        let pin_below = self.pin_below.load(Relaxed);
        let can_be_spared = file.descriptor().is_some_and(|number| number < pin_below);

        let mut files = self.files.lock();
        if removed_by == RemovedBy::AnotherHandle && can_be_spared {
            files.pinned.add(usize::MAX, slot, file);
        } else {
            files.unpinned.has_irreplaceable |= removed_by == RemovedBy::AnotherHandle;
            files.unpinned.add(self.limit.load(Relaxed), slot, file);
        }
    }

    /// Closes one file, for a process that has run out of descriptors. Says if there was one.
    pub fn evict_one(&self) -> bool {
        let Files { unpinned, pinned } = &mut *self.files.lock();
        // A pinned file goes only as a last resort, and then that of the latest reader.
        while let Some(slot) = unpinned.slots.pop_front().or_else(|| pinned.slots.pop_back()) {
            if let Some(slot) = if_open(&slot) {
                slot.evict();
                return true;
            }
        }
        false
    }
}

impl FileList {
    /// Puts `file` in `slot` and `slot` in the list, which may hold `limit` open files.
    fn add(&mut self, limit: usize, slot: &Arc<PooledFile>, file: OpenFile) {
        // Files that are no longer open are forgotten before they cost an eviction or an allocation.
        let is_full = self.slots.len() >= limit.min(self.slots.capacity());
        let is_sweep_due = self.added_since_sweep >= self.slots.len() / SWEEP_SHARE;
        if is_full && (is_sweep_due || self.has_irreplaceable) {
            self.slots.retain(|slot| if_open(slot).is_some());
            self.added_since_sweep = 0;
        }

        let is_listed = slot.file.swap(Some(file)).is_some();
        if !is_listed {
            evict_down_to(&mut self.slots, limit - 1);
            self.slots.push_back(Arc::downgrade(slot));
            self.added_since_sweep += 1;
        }
    }
}

/// Closes the oldest files. One that has been read since the last look gets a second chance.
fn evict_down_to(list: &mut VecDeque<Weak<PooledFile>>, count: usize) {
    // Without a bound, busy readers could keep every file in use for ever.
    let mut second_chances = list.len();
    while list.len() > count {
        let Some(oldest) = list.pop_front().as_ref().and_then(if_open) else {
            continue;
        };
        if oldest.is_used.swap(false, Relaxed) && second_chances > 0 {
            second_chances -= 1;
            list.push_back(Arc::downgrade(&oldest));
        } else {
            oldest.evict();
        }
    }
}

fn if_open(slot: &Weak<PooledFile>) -> Option<Arc<PooledFile>> {
    slot.upgrade().filter(|slot| slot.file.load().is_some())
}

/// How many descriptors this process may have open.
#[cfg(unix)]
fn descriptor_limit() -> u64 {
    use rustix::process::{Resource, getrlimit};
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

#[cfg(not(unix))]
fn descriptor_limit() -> u64 {
    u64::MAX
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fs::memory::MemoryFs;
    use crate::fs::traits::Fs;

    #[test]
    fn a_full_list_is_swept_only_now_and_then() {
        let fs = MemoryFs::default();
        fs.create_dir("/dir".as_ref()).unwrap();
        let dir = fs.dir_at("/dir".as_ref());
        dir.create("file".as_ref(), None).unwrap();
        let file: OpenFile = Arc::new(dir.open("file".as_ref(), false).unwrap());

        let mut list = FileList::default();
        let slots: Vec<Arc<PooledFile>> = (0..10_000).map(|_| Arc::default()).collect();
        let mut swept = 0;
        for slot in &slots {
            list.add(1000, slot, file.clone());
            if list.added_since_sweep == 1 {
                swept += list.slots.len();
            }
        }

        assert!(swept <= SWEEP_SHARE * slots.len(), "{swept} slots were looked at");
        assert_eq!(slots.iter().filter(|slot| slot.get().is_some()).count(), 1000);
    }
}
