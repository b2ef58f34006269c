//! Takes hold of the files that a manifest names, even while a writer replaces them.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Malformed, Result};
use crate::names::Name;
use crate::table::{Storage, TableFile};
use crate::tree::{Bookmark, Manifest};
use crate::wal::{Ending, LogId, LogReader};

/// Each attempt takes far less time than a writer needs to replace the manifest.
const MAX_ATTEMPTS: usize = 100;

pub struct Survey {
    pub manifest: Manifest,
    /// In the order of `manifest.tables()`.
    pub tables: Vec<Result<TableFile>>,
    pub logs: Result<Logs>,
}

impl Survey {
    pub fn take(storage: &Arc<Storage>, dir: &Path) -> Result<Self> {
        let mut manifest = Manifest::read(&*storage.fs, dir)?;
        for _ in 0..MAX_ATTEMPTS {
            let logs = Logs::open(storage, dir, &manifest);
            let open = |number| {
                let path = Name::Table(number).within(dir);
                TableFile::open(storage, &path).map_err(|error| error.or_missing(&path))
            };
            let tables: Vec<_> = manifest.tables().map(|table| open(table.number)).collect();
            if storage.owns_files() {
                return Ok(Self { manifest, tables, logs });
            }
            let latest = Manifest::read(&*storage.fs, dir)?;
            let is_complete = logs.is_ok()
                && tables.iter().all(Result::is_ok)
                && logs_lead_on(&manifest, &latest);
            if is_complete || latest == manifest {
                return Ok(Self { manifest, tables, logs });
            }
            manifest = latest;
        }
        Err(Error::Stale { path: Name::Manifest.within(dir) })
    }
}

/// Whether the logs, opened between reading these two manifests, hold all writes since the first.
fn logs_lead_on(earlier: &Manifest, later: &Manifest) -> bool {
    // After two flushes, the second log may have been missed because it was gone already.
    let flushes = later.bookmark.log.wrapping_sub(earlier.bookmark.log);
    // Any run but a flush's is a bulk load, which no log holds, though writes after it may show.
    flushes <= 1 && later.epoch == earlier.epoch + flushes
}

/// The log that the manifest names, and those that follow it without a gap.
pub struct Logs {
    store_id: u64,
    bookmark: Bookmark,
    readers: Vec<LogReader>,
}

impl Logs {
    fn open(storage: &Storage, dir: &Path, manifest: &Manifest) -> Result<Self> {
        let mut readers = Vec::new();
        for number in manifest.bookmark.log.. {
            match LogReader::open(&*storage.fs, dir, number) {
                Ok(reader) => readers.push(reader),
                Err(error) if error.is_not_found() && !readers.is_empty() => break,
                Err(error) => return Err(error.or_missing(&Name::Log(number).within(dir))),
            }
        }
        Ok(Self { store_id: manifest.store_id, bookmark: manifest.bookmark, readers })
    }

    /// Gives `apply` the longest unbroken history of batches. Says whether the first log is just
    /// as a clean close left it.
    pub fn replay(self, mut apply: impl FnMut(&[u8]) -> Result<(), Malformed>) -> Result<bool> {
        let Bookmark { log: first, sealed_bytes } = self.bookmark;
        let (mut previous_bytes, mut is_clean) = (u64::MAX, false);
        for (number, mut reader) in (first..).zip(self.readers) {
            if !reader.follows_on(previous_bytes)? {
                log::warn!("log {number} is ignored: unsynced writes before it were lost");
                break;
            }
            let id = LogId { store: self.store_id, number };
            let ending =
                reader.replay(id, if number == first { sealed_bytes } else { 0 }, &mut apply)?;
            previous_bytes = reader.position();
            match ending {
                Ending::Torn => {
                    log::warn!("log {number} has an unsynced, torn tail at offset {previous_bytes}")
                }
                Ending::Whole if number == first => is_clean = previous_bytes == sealed_bytes,
                Ending::Whole => {}
            }
        }
        Ok(is_clean)
    }
}
