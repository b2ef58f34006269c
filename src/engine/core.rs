//! What a store's handles and threads share.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use super::conflicts::WriteSets;
use super::health::Condition;
use super::lease::Leases;
use super::logs::LogChain;
use super::pulse::Pulse;
use super::worker::Worker;
use crate::base::clock::Clock;
use crate::base::error::{Error, Result};
use crate::base::stats::Counters;
use crate::base::writes::KeyspaceId;
use crate::compaction::Compactor;
use crate::memtable::Memtable;
use crate::version::{Version, VersionSet};
use crate::wal::Log;

/// The first three locks are taken in their order, and before any other.
pub struct Engine {
    pub(super) writer: Mutex<WriterState>,
    /// Held for a flush. It holds what `merged_bytes` was at the last one.
    pub(super) flushing: Mutex<u64>,
    pub(super) compactor: Mutex<Compactor>,
    pub versions: VersionSet,
    /// `None` in a read-only store.
    pub(super) logs: Option<Mutex<LogChain>>,
    pub(super) condition: Condition,
    pub(super) write_sets: WriteSets,
    pub(super) leases: Leases,
    pub(super) is_closed: AtomicBool,
    /// What has been committed, and what merges have used up, since the store was opened.
    pub(super) written_bytes: AtomicU64,
    pub(super) merged_bytes: AtomicU64,
    /// Versions that hold dropped keyspaces, whose files take long to remove.
    pub(super) trash: Mutex<Vec<Arc<Version>>>,
    pub(super) background: Option<Background>,
}

pub(super) struct WriterState {
    /// `None` until the first write.
    pub log: Option<Arc<Log>>,
    pub memtable: Arc<Memtable>,
    /// What may be written before the disk is asked about its room again.
    pub credit_bytes: u64,
    /// By slot, the keyspace that the present log has named, and that is known to be there.
    pub declared: Vec<KeyspaceId>,
    /// The pause that writes have run up while a flush is behind.
    pub owed_nanos: u64,
    pub buffer: Vec<u8>,
}

pub(super) struct Background {
    pub flusher: Worker<Engine>,
    pub merger: Worker<Engine>,
    /// Whether the merger will look again by itself, so that a write need not wake it.
    pub is_watching: AtomicBool,
    pub pulse: Mutex<Pulse>,
    /// Whether a write has been paused since the pulse was last felt.
    pub has_paused: AtomicBool,
}

impl Engine {
    /// With no logs, the store is read-only.
    pub(super) fn new(
        versions: VersionSet,
        logs: Option<LogChain>,
        background: Option<Background>,
    ) -> Self {
        let memtable = versions.view().active.clone();
        let (log, credit_bytes, declared, owed_nanos, buffer) = Default::default();
        let (flushing, compactor, condition, write_sets, leases, trash) = Default::default();
        let (is_closed, written_bytes, merged_bytes) = Default::default();
        Self {
            writer: Mutex::new(WriterState {
                log,
                memtable,
                credit_bytes,
                declared,
                owed_nanos,
                buffer,
            }),
            flushing,
            compactor,
            versions,
            logs: logs.map(Mutex::new),
            condition,
            write_sets,
            leases,
            is_closed,
            written_bytes,
            merged_bytes,
            trash,
            background,
        }
    }

    #[inline]
    pub fn clock(&self) -> &Clock {
        &self.versions.config.clock
    }

    pub fn write_sets(&self) -> &WriteSets {
        &self.write_sets
    }

    pub fn is_read_only(&self) -> bool {
        self.logs.is_none()
    }

    #[inline]
    pub fn is_forked(&self) -> bool {
        !self.versions.dir.storage.is_in_opening_process()
    }

    /// The counts that are the store's, and no keyspace's.
    #[inline]
    pub fn counters(&self) -> &Counters {
        self.versions.dir.storage.local_counters()
    }

    /// Fails if this handle takes no writes, now or later. It takes no lock.
    #[inline]
    pub fn check_writable(&self) -> Result<()> {
        if self.is_read_only() {
            Err(Error::ReadOnly)
        } else if self.is_forked() {
            Err(Error::Forked)
        } else if self.is_closed.load(SeqCst) {
            Err(Error::Closed)
        } else {
            self.condition.check()
        }
    }
}
