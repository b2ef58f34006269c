//! Reads what can be read of the logs, past any damage.

use crate::base::error::{Error, Malformed, Result};
use crate::base::sequence::Sequence;
use crate::base::writes::Batch;
use crate::fs::Dir;
use crate::memtable::Memtable;
use crate::storage::names::FileName;
use crate::wal::{Ending, LogId, LogReader, Logged};

/// Goes through a store's logs, oldest first.
pub struct LogSalvager<'a> {
    dir: &'a Dir,
    /// How much of the log before could be read. `None` before the first.
    previous_bytes: Option<u64>,
    /// The highest commit in the manifest, if there is one.
    in_manifest: Option<Sequence>,
    /// The number that the logs give their next batch.
    next_batch: Sequence,
    /// The first sign that something is lost from the present log.
    loss: Option<Error>,
}

impl<'a> LogSalvager<'a> {
    pub fn new(dir: &'a Dir, in_manifest: Option<Sequence>) -> Self {
        Self { dir, previous_bytes: None, in_manifest, next_batch: Sequence::ZERO, loss: None }
    }

    /// Applies the batches of the next log to `memtable`. Returns why some are lost, if any are.
    pub fn salvage(&mut self, id: LogId, sealed_bytes: u64, memtable: &Memtable) -> Option<Error> {
        let previous_bytes = self.previous_bytes.replace(0);
        if let Err(error) = self.read(id, sealed_bytes, previous_bytes, memtable) {
            self.note_loss(error.or_missing(&self.dir.path_of(FileName::Log(id.number).text())));
        }
        self.loss.take()
    }

    fn read(
        &mut self,
        id: LogId,
        sealed_bytes: u64,
        previous_bytes: Option<u64>,
        memtable: &Memtable,
    ) -> Result<()> {
        let mut reader = LogReader::open(self.dir, id.number)?;
        if !reader.follows_on(previous_bytes.unwrap_or(u64::MAX))? {
            self.note_loss(reader.damage("the end of the log before this one is missing"));
        }

        loop {
            let ending = reader.replay(id, sealed_bytes, |logged| self.take(logged, memtable));
            self.previous_bytes = Some(reader.position());
            match ending {
                Ok(Ending::Whole) => return Ok(()),
                Ok(Ending::Torn) => {}
                Err(error) => self.note_loss(error),
            }

            // A torn tail is no loss, unless there are good records beyond it.
            let unreadable = reader.damage("a record cannot be read");
            if !reader.skip_damage(id)? {
                return Ok(());
            }
            self.note_loss(unreadable);
        }
    }

    fn take(&mut self, logged: Logged<'_>, memtable: &Memtable) -> Result<(), Malformed> {
        match logged {
            Logged::Batch(encoded) => {
                // The new store numbers its commits afresh, so any rising numbers will do.
                memtable.apply(Batch::parse(encoded)?, memtable.sequence().next());
                self.next_batch.0 = self.next_batch.0.saturating_add(1);
            }
            Logged::Sequence(sequence) => {
                let expected = std::mem::replace(&mut self.next_batch, sequence);
                if self.in_manifest.is_some_and(|known| sequence > expected.max(known.next())) {
                    return Err(Malformed("a commit is in no log, nor in the manifest"));
                }
            }
            Logged::Keyspace(_) => {}
        }
        Ok(())
    }

    fn note_loss(&mut self, cause: Error) {
        self.loss.get_or_insert(cause);
    }
}
