//! Files that are read at any time, of which only so many are open at once.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use arc_swap::{ArcSwapOption, Guard};
use parking_lot::Mutex;

use super::traits::ReadFile;
use crate::base::process::Process;

const MAX_SHARED_FILES: u64 = 16_384;

pub type OpenFile = Arc<Box<dyn ReadFile>>;

pub struct Pool {
    process: Process,
    limit: AtomicUsize,
    /// Oldest first. One that has been used since it was last looked at gets a second chance.
    open: Mutex<VecDeque<Weak<PooledFile>>>,
}

#[derive(Default)]
pub struct PooledFile {
    file: ArcSwapOption<Box<dyn ReadFile>>,
    is_used: AtomicBool,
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

    fn is_open(&self) -> bool {
        self.file.load().is_some()
    }

    pub fn close(&self) {
        self.file.store(None);
    }
}

impl Pool {
    pub fn new(limit: usize) -> Arc<Self> {
        let (process, limit) = (Process::current(), AtomicUsize::new(limit.max(1)));
        Arc::new(Self { process, limit, open: Mutex::default() })
    }

    /// The pool that all stores of this process share: a quarter of its limit on descriptors.
    pub fn shared() -> Arc<Self> {
        static SHARED: ArcSwapOption<Pool> = ArcSwapOption::const_empty();
        #[cfg(unix)]
        let allowed = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        #[cfg(not(unix))]
        let allowed = None::<u64>;
        let limit = (allowed.unwrap_or(u64::MAX) / 4).clamp(1, MAX_SHARED_FILES) as usize;
        loop {
            // A parent's pool may have been locked at the fork.
            let held = SHARED.load();
            if let Some(pool) = held.as_ref().filter(|pool| pool.process.is_current()) {
                pool.limit.store(limit, Relaxed);
                return pool.clone();
            }
            SHARED.compare_and_swap(&held, Some(Self::new(limit)));
        }
    }

    /// Keeps `file` open in `slot`, and closes another if need be.
    pub fn admit(&self, slot: &Arc<PooledFile>, file: OpenFile) {
        let (mut open, limit) = (self.open.lock(), self.limit.load(Relaxed));
        if open.len() >= limit.min(open.capacity()) {
            open.retain(|slot| slot.upgrade().is_some_and(|slot| slot.is_open()));
        }
        if slot.file.swap(Some(file)).is_some() {
            return;
        }
        let mut chances = open.len();
        while open.len() >= limit {
            let Some(oldest) = open.pop_front().and_then(|oldest| oldest.upgrade()) else {
                continue;
            };
            if oldest.is_used.swap(false, Relaxed) && chances > 0 {
                chances -= 1;
                open.push_back(Arc::downgrade(&oldest));
            } else {
                oldest.close();
            }
        }
        open.push_back(Arc::downgrade(slot));
    }

    /// Closes one file, for a process that has run out of descriptors. Says if there was one.
    pub fn shed(&self) -> bool {
        let mut open = self.open.lock();
        let slots = std::iter::from_fn(|| open.pop_front());
        let oldest = slots.filter_map(|slot| slot.upgrade()).find(|slot| slot.is_open());
        oldest.map(|slot| slot.close()).is_some()
    }
}
