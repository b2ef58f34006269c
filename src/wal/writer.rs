//! Appends to a log, and syncs it once for all who are waiting.

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::header::{BATCH_TAG, HEADER_BYTES, Header, KEYSPACE_TAG, LogId, MARK_TAG};
use super::headroom::Headroom;
use crate::base::encoding::{CHECKSUM_BYTES, Encode, checksum, salt_at};
use crate::base::error::{Error, Result};
use crate::base::stats::Counters;
use crate::base::writes::Batch;
use crate::fs::{Dir, Output};
use crate::storage::names::FileName;

/// A larger record is written in parts, and a larger value straight from where it lies.
const MAX_COPIED_BYTES: usize = 256 << 10;
static ZEROS: [u8; 4096] = [0; 4096];

pub struct Log {
    pub id: LogId,
    dir: Dir,
    name: String,
    file: Output,
    inode: u64,
    salt: u32,
    tail: Mutex<Tail>,
    sync_ended: Condvar,
}

#[derive(Default)]
struct Tail {
    /// Where the good records end. What a write that ran out of room left there is written over.
    bytes: u64,
    /// Where the last batch ends. Marks after it need no sync of their own.
    batches_end: u64,
    synced: u64,
    is_name_synced: bool,
    is_syncing: bool,
    /// After a failure the file's contents are unknown, and a second sync could claim success
    /// for pages that the kernel has dropped. So the first failure is final.
    failure: Option<Error>,
    record: Vec<u8>,
    headroom: Headroom,
}

impl Tail {
    fn check(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn fail(&mut self, error: Error) -> Error {
        self.failure.insert(error.for_good()).clone()
    }
}

impl Log {
    /// If this fails, it leaves no file.
    pub fn create(dir: &Dir, header: Header) -> Result<Self> {
        let name = FileName::Log(header.id.number).text();
        let tail = Tail { bytes: HEADER_BYTES, ..Tail::default() };
        let file = dir.create(&name)?;
        let log =
            file.write_at(&header.encode(), 0).and_then(|()| Self::new(dir, file, header.id, tail));
        log.inspect_err(|_| drop(dir.remove(&name)))
    }

    /// Continues a log that is `bytes` long, all of them synced, and its name too.
    pub fn resume(dir: &Dir, id: LogId, bytes: u64) -> Result<Self> {
        let tail = Tail {
            bytes,
            batches_end: bytes,
            synced: bytes,
            is_name_synced: true,
            ..Tail::default()
        };
        Self::new(dir, dir.reopen(FileName::Log(id.number).text())?, id, tail)
    }

    fn new(dir: &Dir, file: Output, id: LogId, tail: Tail) -> Result<Self> {
        let (dir, name, tail) = (dir.clone(), FileName::Log(id.number).text(), Mutex::new(tail));
        let inode = dir.inode(&name)?;
        Ok(Self { id, dir, name, file, inode, salt: id.salt(), tail, sync_ended: Condvar::new() })
    }

    pub fn bytes(&self) -> u64 {
        self.tail.lock().bytes
    }

    /// How much of it a later log needs, to follow on from it. Marks after that may be lost.
    pub fn batches_end(&self) -> u64 {
        self.tail.lock().batches_end
    }

    /// Notes that the directory has been synced since the log was created.
    pub fn note_name_synced(&self) {
        self.tail.lock().is_name_synced = true;
    }

    /// Fails if the directory no longer has this file under its name.
    pub fn check_presence(&self) -> Result<()> {
        match self.dir.inode(&self.name) {
            Ok(inode) if inode == self.inode => Ok(()),
            Err(error) if !error.is_not_found() => Err(error),
            _ => Err(Error::Displaced { path: self.file.path.clone() }),
        }
    }

    /// Hands a batch to the operating system. A shortage changes nothing.
    #[inline]
    pub fn append(&self, batch: Batch<'_>, counters: &Counters) -> Result<()> {
        let tail = &mut *self.tail.lock();
        self.write_record(tail, BATCH_TAG, batch, counters)?;
        tail.batches_end = tail.bytes;
        Ok(())
    }

    /// Appends the record of a keyspace that batches are about to use.
    pub fn note_keyspace(&self, record: &[u8], counters: &Counters) -> Result<()> {
        self.write_record(&mut self.tail.lock(), KEYSPACE_TAG, plain(record), counters)
    }

    /// Makes every batch appended so far survive power loss. Appends go on meanwhile.
    pub fn sync(&self, counters: &Counters) -> Result<()> {
        let mut tail = self.tail.lock();
        let wanted = tail.batches_end;
        while tail.synced < wanted {
            if tail.is_syncing {
                self.sync_ended.wait(&mut tail);
                continue;
            }
            let (before, synced) = (tail.synced, self.sync_file(&mut tail, counters)?);
            let mark = synced.to_le_bytes();
            let marked = self.write_record(&mut tail, MARK_TAG, plain(&mark), counters);
            match marked.and_then(|()| self.extend(&mut tail, synced - before, counters)) {
                // The writes are safe without their mark, which only tells damage from a tear.
                Err(error) if error.shortage().is_some() => {}
                marked => marked?,
            }
        }
        Ok(())
    }

    /// Syncs every byte, marks too, once appends have stopped. Returns the log's length.
    pub fn seal(&self, counters: &Counters) -> Result<u64> {
        let mut tail = self.tail.lock();
        self.sync_ended.wait_while(&mut tail, |tail| tail.is_syncing);
        let has_headroom = std::mem::take(&mut tail.headroom).end > tail.bytes;
        if has_headroom {
            self.file.truncate(tail.bytes)?;
        }
        if has_headroom || tail.synced < tail.bytes {
            self.sync_file(&mut tail, counters)?;
        }
        Ok(tail.bytes)
    }

    /// Gives the file the headroom that it has earned, now that `synced_bytes` more are synced.
    fn extend(&self, tail: &mut Tail, synced_bytes: u64, counters: &Counters) -> Result<()> {
        let free_bytes = || self.dir.free_bytes();
        let Some(zeros) = tail.headroom.after_sync(synced_bytes, tail.bytes, free_bytes) else {
            return Ok(());
        };
        // Page by page: a large write gets large pages, which each small sync would write whole.
        for start in zeros.clone().step_by(ZEROS.len()) {
            let page = &ZEROS[..ZEROS.len().min((zeros.end - start) as usize)];
            self.file.write_at(page, start).map_err(|error| self.take_back(tail, error))?;
            counters.log_bytes_written.add(page.len() as u64);
        }
        Ok(())
    }

    fn sync_file(&self, tail: &mut MutexGuard<'_, Tail>, counters: &Counters) -> Result<u64> {
        tail.check()?;
        let (covered, is_name_synced) = (tail.bytes, tail.is_name_synced);
        tail.is_syncing = true;
        let synced = MutexGuard::unlocked(tail, || {
            self.file.sync().and_then(|()| if is_name_synced { Ok(()) } else { self.dir.sync() })
        });
        tail.is_syncing = false;
        self.sync_ended.notify_all();
        counters.log_syncs.add(1);
        synced.map_err(|error| tail.fail(error))?;
        (tail.synced, tail.is_name_synced) = (covered, true);
        Ok(covered)
    }

    #[inline]
    fn write_record(
        &self,
        tail: &mut Tail,
        tag: u8,
        body: Batch<'_>,
        counters: &Counters,
    ) -> Result<()> {
        tail.check()?;
        let body_bytes = body.bytes();
        let record = &mut tail.record;
        record.clear();
        record.push(tag);
        record.put_varint(body_bytes as u64);
        let record_bytes = (record.len() + body_bytes + CHECKSUM_BYTES) as u64;

        let written = self.write_pieces(record, body, tail.bytes);
        written.map_err(|error| self.take_back(tail, error))?;

        tail.bytes += record_bytes;
        counters.log_bytes_written.add(record_bytes);
        Ok(())
    }

    /// Writes what `buffer` holds, then `body`, then their checksum. Most records take one call.
    #[inline]
    fn write_pieces(&self, buffer: &mut Vec<u8>, body: Batch<'_>, mut offset: u64) -> Result<()> {
        let mut sum = salt_at(self.salt, offset);
        let mut write = |bytes: &[u8]| -> Result<()> {
            self.file.write_at(bytes, offset)?;
            sum = checksum(bytes, sum);
            offset += bytes.len() as u64;
            Ok(())
        };

        body.for_each_piece(|piece| {
            if buffer.len() + piece.len() > MAX_COPIED_BYTES && !buffer.is_empty() {
                write(buffer)?;
                buffer.clear();
            }
            if piece.len() > MAX_COPIED_BYTES {
                return write(piece);
            }
            buffer.extend_from_slice(piece);
            Ok(())
        })?;

        buffer.put_checksum(0, sum);
        self.file.write_at(buffer, offset)
    }

    /// A write that ran short has left part of a record at most, which no replay takes.
    #[cold]
    fn take_back(&self, tail: &mut Tail, error: Error) -> Error {
        if error.shortage().is_none() {
            return tail.fail(error);
        }
        if self.file.truncate(tail.bytes).is_ok() {
            tail.headroom = Headroom::default();
        }
        error
    }
}

/// The body of a record that is no batch.
fn plain(bytes: &[u8]) -> Batch<'_> {
    Batch { encoded: bytes, detached: &[], deletes_ranges: false }
}
