//! Replays the logs of a manifest as one history of numbered commits.
//!
//! Invariant: every commit is either a batch in a log or an edit in the manifest, and the numbers
//! leave none out. So where the batches' numbers jump, the manifest must have those in between.

use crate::base::error::{Malformed, Result};
use crate::base::events::event;
use crate::base::sequence::Sequence;
use crate::base::writes::Batch;
use crate::fs::Dir;
use crate::storage::StoreId;
use crate::storage::names::FileName;
use crate::version::manifest::{LogPosition, Manifest};
use crate::wal::{Ending, LogId, LogReader, Logged};

/// The log that the manifest names, and those that follow it without a gap.
pub struct Logs {
    store_id: StoreId,
    start: LogPosition,
    /// Whether the logs are of an older format, whose batches have no numbers.
    is_unnumbered: bool,
    numbering: Numbering,
    readers: Vec<LogReader>,
}

/// What a replay has found.
pub struct Replayed {
    /// Whether the first log is just as a clean close left it.
    pub is_clean: bool,
}

impl Logs {
    pub(super) fn open(dir: &Dir, manifest: &Manifest) -> Result<Self> {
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
        for reader in readers.iter_mut().rev().skip(1) {
            reader.measure()?;
        }
        Ok(Self {
            store_id: manifest.store_id,
            start: manifest.log_start,
            is_unnumbered: manifest.is_of_older_format(),
            numbering: Numbering::after(manifest.counters.sequence),
            readers,
        })
    }

    /// Takes note of the `latest` manifest, which was read after the logs were opened. Says whether
    /// they surely hold all that had been written when their own manifest was read.
    pub(super) fn compare_with(&mut self, latest: &Manifest) -> bool {
        self.numbering.in_latest_manifest = latest.counters.sequence;
        if self.is_unnumbered {
            // Nothing in these shows where a bulk load came between two batches.
            let is_same_commit = latest.counters.sequence == self.numbering.in_manifest;
            return is_same_commit && latest.log_start.log == self.start.log;
        }

        // The log that was not found may have been there, and been flushed and removed since.
        let missing_log = self.start.log + self.readers.len() as u64;
        latest.log_start.log <= missing_log
    }

    /// Gives `apply` the longest unbroken history of batches, each with its number.
    pub fn replay(mut self, mut apply: impl FnMut(Batch<'_>, Sequence)) -> Result<Replayed> {
        let mut previous: Option<LogReader> = None;
        let mut is_clean = false;
        for (number, mut reader) in (self.start.log..).zip(self.readers) {
            let id = LogId { store: self.store_id, number };
            if let Some(previous) = &previous
                && !reader.follows_on(previous.position())?
            {
                // Logs are synced in order, so a sync marker here vouches for all of the other.
                if reader.has_sync_marker(id)? {
                    return Err(previous.damage("writes that were synced are missing"));
                }
                event!(Warn, "log {number} is ignored: unsynced writes before it were lost");
                break;
            }

            let is_first = number == self.start.log;
            let sealed_bytes = if is_first { self.start.sealed_bytes } else { 0 };
            let take = |logged: Logged<'_>| self.numbering.take(logged, &mut apply);
            let ending = reader.replay(id, sealed_bytes, take)?;
            if ending == Ending::Torn {
                let offset = reader.position();
                event!(Warn, "log {number} has an unsynced, torn tail at offset {offset}");
            } else if is_first {
                is_clean = reader.size() == sealed_bytes;
            }
            previous = Some(reader);
        }
        Ok(Replayed { is_clean })
    }
}

/// Gives the batches their numbers, and checks that no commit is missing.
struct Numbering {
    /// The highest commit in the manifest whose logs these are.
    in_manifest: Sequence,
    /// The same for a manifest that a reader beside the writer has read since.
    in_latest_manifest: Sequence,
    last_batch: Sequence,
    next_batch: Sequence,
    /// Whether the replay has come to a commit that only the later manifest has.
    has_stopped: bool,
}

impl Numbering {
    fn after(in_manifest: Sequence) -> Self {
        Self {
            in_manifest,
            in_latest_manifest: in_manifest,
            last_batch: Sequence::ZERO,
            next_batch: in_manifest.next(),
            has_stopped: false,
        }
    }

    fn last_commit(&self) -> Sequence {
        self.in_manifest.max(self.last_batch)
    }

    fn take(
        &mut self,
        logged: Logged<'_>,
        apply: &mut impl FnMut(Batch<'_>, Sequence),
    ) -> Result<(), Malformed> {
        match logged {
            Logged::Sequence(sequence) => self.next_batch = sequence,
            Logged::Batch(encoded) => {
                if let Some(sequence) = self.number_batch()? {
                    apply(Batch::parse(encoded)?, sequence);
                }
            }
            Logged::Keyspace(_) => {}
        }
        Ok(())
    }

    /// The number of the next batch, or `None` if it follows a commit that the manifest lacks.
    fn number_batch(&mut self) -> Result<Option<Sequence>, Malformed> {
        if self.has_stopped {
            return Ok(None);
        }

        let sequence = self.next_batch;
        if sequence <= self.last_batch {
            return Err(Malformed("a batch's number is not above that of the one before"));
        }
        if sequence > self.last_commit().next() {
            if sequence > self.in_latest_manifest.next() {
                return Err(Malformed(
                    "a commit before this batch is in no log, nor in the manifest",
                ));
            }
            self.has_stopped = true;
            return Ok(None);
        }

        self.last_batch = sequence;
        self.next_batch = sequence.next();
        Ok(Some(sequence))
    }
}
