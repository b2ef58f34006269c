//! Zeros written ahead of a log's end. A sync of bytes that a file already has changes none of its
//! metadata, and so spares the file system a commit of its journal.
//!
//! Every byte is then written twice, which pays only for a log that is synced often. So headroom
//! is earned by small syncs, and a process that makes only a few writes none.

use std::ops::Range;

/// A sync of more than this takes its time for the data, and not for the journal.
const SMALL_SYNC_BYTES: u64 = 32 << 10;
const MIN_SMALL_SYNCS: u64 = 8;
const MAX_BYTES: u64 = 1 << 20;
/// Headroom takes at most this share of what is free on the disk.
const FREE_SHARE: u64 = 256;

#[derive(Default)]
pub struct Headroom {
    /// The log's file may have zeros up to here.
    pub end: u64,
    /// The small syncs since the last large one, and their bytes.
    syncs: u64,
    synced_bytes: u64,
}

impl Headroom {
    /// Takes note of a sync of so many `bytes`, and says where to write zeros now, if anywhere.
    pub fn after_sync(
        &mut self,
        bytes: u64,
        log_bytes: u64,
        free_bytes: impl FnOnce() -> Option<u64>,
    ) -> Option<Range<u64>> {
        (self.syncs, self.synced_bytes) = match bytes {
            ..=SMALL_SYNC_BYTES => (self.syncs + 1, self.synced_bytes + bytes),
            _ => (0, 0),
        };
        if self.syncs < MIN_SMALL_SYNCS || log_bytes + bytes < self.end {
            return None;
        }
        let affordable = free_bytes().map_or(MAX_BYTES, |free| free / FREE_SHARE);
        let start = self.end.max(log_bytes);
        self.end = start + (4 * self.synced_bytes).min(MAX_BYTES).min(affordable);
        Some(start..self.end)
    }
}
