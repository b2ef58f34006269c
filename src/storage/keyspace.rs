//! One keyspace's handle on the storage of its store.

use std::ops::Deref;
use std::sync::Arc;

use super::shared::{SharedStorage, StorageOptions};
use crate::base::stats::{Counters, PerThreadCounters};
use crate::fs::Dir;

/// A store's [`SharedStorage`], with counters for what one keyspace reads and writes.
///
/// The counters are all that a keyspace adds. Every other method is reached through `Deref`.
pub struct KeyspaceStorage {
    counters: Arc<PerThreadCounters>,
    shared: Arc<SharedStorage>,
}

impl KeyspaceStorage {
    /// Sets up the storage of the store in `dir`, and returns the first handle on it.
    pub fn new(dir: Dir, options: StorageOptions) -> Arc<Self> {
        Self::on(Arc::new(SharedStorage::new(dir, options)))
    }

    /// A handle for another keyspace of the same store.
    pub fn with_own_counters(&self) -> Arc<Self> {
        Self::on(self.shared.clone())
    }

    fn on(shared: Arc<SharedStorage>) -> Arc<Self> {
        let counters = shared.add_counters();
        Arc::new(Self { counters, shared })
    }

    /// This keyspace's counters, for all threads.
    pub fn counters(&self) -> &Arc<PerThreadCounters> {
        &self.counters
    }

    /// This keyspace's counters for the calling thread.
    #[inline]
    pub fn local_counters(&self) -> &Counters {
        self.counters.local()
    }
}

impl Deref for KeyspaceStorage {
    type Target = SharedStorage;

    #[inline]
    fn deref(&self) -> &SharedStorage {
        &self.shared
    }
}

impl Drop for KeyspaceStorage {
    fn drop(&mut self) {
        self.shared.retire_counters(&self.counters);
    }
}
