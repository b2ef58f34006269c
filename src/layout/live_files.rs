//! Takes hold of the files that a manifest names, even while a writer replaces them.

use std::sync::Arc;

use crate::base::error::{Error, Malformed, Result};
use crate::base::events::event;
use crate::fs::Dir;
use crate::storage::KeyspaceStorage;
use crate::storage::names::FileName;
use crate::version::{LogPosition, Manifest, OpenFiles, open_file};
use crate::wal::{Ending, LogId, LogReader, Logged};

/// Each attempt takes far less time than a writer needs to replace the manifest.
const MAX_ATTEMPTS: usize = 100;

pub struct LiveFiles {
    pub manifest: Manifest,
    /// Empty for the directory's owner, who can open each file when it is needed.
    pub files: OpenFiles,
    pub logs: Result<Logs>,
}

impl LiveFiles {
    /// Reads the manifest, and opens its logs and all its files.
    pub fn take(storage: &Arc<KeyspaceStorage>) -> Result<Self> {
        Self::take_only(storage, |_| true)
    }

    /// Reads the manifest, and opens its logs and the files whose numbers are wanted. If one of them
    /// is reported missing, no writer has removed it: the manifest still named it afterwards.
    pub fn take_only(
        storage: &Arc<KeyspaceStorage>,
        is_wanted: impl Fn(u64) -> bool,
    ) -> Result<Self> {
        let dir = storage.dir();
        let mut manifest = Manifest::read(dir)?;
        let mut files = OpenFiles::new();
        for _ in 0..MAX_ATTEMPTS {
            let logs = Logs::open(dir, &manifest);
            if storage.owns_files() {
                return Ok(Self { manifest, files, logs });
            }

            // Files never change, so each attempt opens only what the one before did not.
            let mut earlier_files = std::mem::take(&mut files);
            for (number, name) in manifest.files().filter(|(number, _)| is_wanted(*number)) {
                let file = match earlier_files.remove(&number) {
                    Some(Ok(file)) => Ok(file),
                    _ => open_file(storage, name),
                };
                files.insert(number, file);
            }

            let latest = Manifest::read(dir)?;
            let is_complete = logs.is_ok()
                && files.values().all(Result::is_ok)
                && logs_lead_on(&manifest, &latest);
            if is_complete || latest == manifest {
                return Ok(Self { manifest, files, logs });
            }
            manifest = latest;
        }
        Err(Error::stale(dir.path_of(FileName::Manifest.text())))
    }
}

/// Whether the logs, opened between reading these two manifests, hold all writes since the first.
fn logs_lead_on(earlier: &Manifest, later: &Manifest) -> bool {
    // After two flushes, the second log may have been missed because it was gone already.
    let flushes = later.log_start.log.wrapping_sub(earlier.log_start.log);
    // Any other change, such as a bulk load, is in no log, though writes after it may show.
    flushes <= 1 && later.epoch == earlier.epoch + flushes
}

/// The log that the manifest names, and those that follow it without a gap.
pub struct Logs {
    store_id: u64,
    start: LogPosition,
    readers: Vec<LogReader>,
}

impl Logs {
    fn open(dir: &Dir, manifest: &Manifest) -> Result<Self> {
        let mut readers = Vec::new();
        for number in manifest.log_start.log.. {
            match LogReader::open(dir, number) {
                Ok(reader) => readers.push(reader),
                Err(error) if error.is_not_found() && !readers.is_empty() => break,
                Err(error) => {
                    return Err(error.or_missing(&dir.path_of(FileName::Log(number).text())));
                }
            }
        }
        // A writer may have added to a log between its opening here and the start of the next.
        readers.iter_mut().rev().skip(1).try_for_each(LogReader::measure)?;
        Ok(Self { store_id: manifest.store_id, start: manifest.log_start, readers })
    }

    /// Gives `apply` the longest unbroken history of batches. Says whether the first log is just
    /// as a clean close left it.
    pub fn replay(self, mut apply: impl FnMut(&[u8]) -> Result<(), Malformed>) -> Result<bool> {
        let LogPosition { log: first, sealed_bytes } = self.start;
        let (mut previous, mut is_clean) = (None::<LogReader>, false);
        for (number, mut reader) in (first..).zip(self.readers) {
            let id = LogId { store: self.store_id, number };
            if let Some(previous) = previous
                && !reader.follows_on(previous.position())?
            {
                // Logs are synced in order, so a mark in this one vouches for all of the other.
                if reader.has_mark(id)? {
                    return Err(previous.damage("writes that were synced are missing"));
                }
                event!(Warn, "log {number} is ignored: unsynced writes before it were lost");
                break;
            }
            let sealed_bytes = if number == first { sealed_bytes } else { 0 };
            let ending = reader.replay(id, sealed_bytes, |logged| match logged {
                Logged::Batch(batch) => apply(batch),
                Logged::Keyspace(_) => Ok(()),
            })?;
            match ending {
                Ending::Torn => event!(
                    Warn,
                    "log {number} has an unsynced, torn tail at offset {}",
                    reader.position()
                ),
                Ending::Whole if number == first => is_clean = reader.size() == sealed_bytes,
                Ending::Whole => {}
            }
            previous = Some(reader);
        }
        Ok(is_clean)
    }
}
