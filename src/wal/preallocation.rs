//! Zeros that are written ahead of a log's end. A sync of bytes that a file already has changes
//! none of its metadata, and so spares the file system a commit of its journal.
//!
//! Every byte is then written twice, which pays only for a log that is synced often. So a log is
//! preallocated only after several small syncs, and a process that makes only a few writes no zeros.

use std::ops::Range;

/// A sync of more than this takes its time for the data, and not for the journal.
const SMALL_SYNC_BYTES: u64 = 32 << 10;
const MIN_SMALL_SYNCS: u64 = 8;
/// Each time, the log is extended by this many times what the small syncs have covered.
const GROWTH_FACTOR: u64 = 4;
const MAX_BYTES: u64 = 1 << 20;
/// Preallocation takes at most this share of what is free on the disk.
const FREE_SHARE: u64 = 256;

#[derive(Default)]
pub struct Preallocation {
    /// The log's file may have zeros up to here.
    pub end: u64,
    /// The small syncs since the last large one, and the bytes that they covered.
    small_syncs: u64,
    small_sync_bytes: u64,
}

impl Preallocation {
    /// Takes note of a sync that covered `synced_bytes` more, and says where to write zeros now.
    pub fn after_sync(
        &mut self,
        synced_bytes: u64,
        log_bytes: u64,
        free_bytes: impl FnOnce() -> Option<u64>,
    ) -> Option<Range<u64>> {
        if synced_bytes <= SMALL_SYNC_BYTES {
            self.small_syncs += 1;
            self.small_sync_bytes += synced_bytes;
        } else {
            self.small_syncs = 0;
            self.small_sync_bytes = 0;
        }

        let next_sync_fits = log_bytes + synced_bytes < self.end;
        if self.small_syncs < MIN_SMALL_SYNCS || next_sync_fits {
            return None;
        }

        let mut bytes = (GROWTH_FACTOR * self.small_sync_bytes).min(MAX_BYTES);
        if let Some(free_bytes) = free_bytes() {
            bytes = bytes.min(free_bytes / FREE_SHARE);
        }
        let start = self.end.max(log_bytes);
        self.end = start + bytes;
        Some(start..self.end)
    }
}
