//! Appends to a log, and syncs it once for all who are waiting.

use std::path::{Path, PathBuf};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::{BATCH_TAG, HEADER_BYTES, Header, LogId, MARK_TAG};
use crate::encoding::{Encode, checksum, salt_at};
use crate::error::{During, Error, Result};
use crate::fs::{Fs, WriteFile};
use crate::names::Name;
use crate::stats::Counters;

/// A larger record is written in parts, to spare copying it.
const MAX_COPIED_BYTES: usize = 256 << 10;

pub struct Log {
    pub id: LogId,
    path: PathBuf,
    file: Box<dyn WriteFile>,
    salt: u32,
    tail: Mutex<Tail>,
    sync_ended: Condvar,
}

#[derive(Default)]
struct Tail {
    bytes: u64,
    /// Where the last batch ends. Marks after it need no sync of their own.
    batches_end: u64,
    synced: u64,
    is_syncing: bool,
    /// After a failure the file's contents are unknown, and a second sync could claim success
    /// for pages that the kernel has dropped. So the first failure is final.
    failure: Option<Error>,
    record: Vec<u8>,
}

impl Tail {
    fn check(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn note(&mut self, result: Result<()>) -> Result<()> {
        result.inspect_err(|error| self.failure = Some(error.clone()))
    }
}

impl Log {
    pub fn create(fs: &dyn Fs, dir: &Path, header: Header) -> Result<Self> {
        let path = &Name::Log(header.id.number).within(dir);
        let file = fs.create(path).during("create", path)?;
        file.append(&header.encode()).during("write", path)?;
        Ok(Self::new(file, path, header.id, Tail { bytes: HEADER_BYTES, ..Tail::default() }))
    }

    /// Continues a log that is `bytes` long, all of them synced.
    pub fn resume(fs: &dyn Fs, dir: &Path, id: LogId, bytes: u64) -> Result<Self> {
        let path = &Name::Log(id.number).within(dir);
        let file = fs.append(path).during("open", path)?;
        Ok(Self::new(file, path, id, Tail { bytes, synced: bytes, ..Tail::default() }))
    }

    fn new(file: Box<dyn WriteFile>, path: &Path, id: LogId, tail: Tail) -> Self {
        let (path, salt, tail) = (path.into(), id.salt(), Mutex::new(tail));
        Self { id, path, file, salt, tail, sync_ended: Condvar::new() }
    }

    pub fn bytes(&self) -> u64 {
        self.tail.lock().bytes
    }

    /// Hands a batch to the operating system.
    #[inline]
    pub fn append(&self, batch: &[u8], counters: &Counters) -> Result<()> {
        let tail = &mut *self.tail.lock();
        self.write_record(tail, BATCH_TAG, batch, counters)?;
        tail.batches_end = tail.bytes;
        Ok(())
    }

    /// Makes every batch appended so far survive power loss. Appends go on meanwhile.
    pub fn sync(&self, counters: &Counters) -> Result<()> {
        let mut tail = self.tail.lock();
        let wanted = tail.batches_end;
        while tail.synced < wanted {
            if tail.is_syncing {
                self.sync_ended.wait(&mut tail);
            } else {
                let synced = self.sync_file(&mut tail, counters)?;
                self.write_record(&mut tail, MARK_TAG, &synced.to_le_bytes(), counters)?;
            }
        }
        Ok(())
    }

    /// Syncs every byte, marks too, once appends have stopped. Returns the log's length.
    pub fn seal(&self, counters: &Counters) -> Result<u64> {
        let mut tail = self.tail.lock();
        self.sync_ended.wait_while(&mut tail, |tail| tail.is_syncing);
        if tail.synced < tail.bytes {
            self.sync_file(&mut tail, counters)?;
        }
        Ok(tail.bytes)
    }

    fn sync_file(&self, tail: &mut MutexGuard<'_, Tail>, counters: &Counters) -> Result<u64> {
        tail.check()?;
        let covered = tail.bytes;
        tail.is_syncing = true;
        let synced = MutexGuard::unlocked(tail, || self.file.sync().during("sync", &self.path));
        tail.is_syncing = false;
        self.sync_ended.notify_all();
        counters.log_syncs.add(1);
        tail.note(synced)?;
        tail.synced = covered;
        Ok(covered)
    }

    #[inline]
    fn write_record(
        &self,
        tail: &mut Tail,
        tag: u8,
        body: &[u8],
        counters: &Counters,
    ) -> Result<()> {
        tail.check()?;
        let (salt, record) = (salt_at(self.salt, tail.bytes), &mut tail.record);
        record.clear();
        record.push(tag);
        record.put_varint(body.len() as u64);
        let bytes = (record.len() + body.len() + size_of::<u32>()) as u64;
        let written = if body.len() <= MAX_COPIED_BYTES {
            record.extend_from_slice(body);
            record.put_checksum(0, salt);
            self.file.append(record)
        } else {
            let sum = checksum(body, checksum(record, salt)).to_le_bytes();
            [record, body, &sum].into_iter().try_for_each(|part| self.file.append(part))
        };
        tail.note(written.during("write", &self.path))?;
        tail.bytes += bytes;
        counters.log_bytes_written.add(bytes);
        Ok(())
    }
}
