//! Appends to a log, and syncs it once for all who are waiting.

use bytes::Bytes;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::header::{
    BATCH_TAG, HEADER_BYTES, Header, KEYSPACE_TAG, LogId, SEQUENCE_TAG, SYNC_MARKER_TAG,
};
use super::preallocation::Preallocation;
use crate::base::encoding::{CHECKSUM_BYTES, Encode, checksum, salt_at};
use crate::base::error::{Error, Result};
use crate::base::sequence::Sequence;
use crate::base::stats::Counters;
use crate::base::writes::Batch;
use crate::fs::{Dir, Output};
use crate::storage::names::FileName;

/// A larger record is written in pieces, to spare copying it.
const MAX_COPIED_BYTES: usize = 256 << 10;
static ZEROS: [u8; 4096] = [0; 4096];

pub struct Log {
    pub id: LogId,
    dir: Dir,
    name: String,
    file: Output,
    inode: u64,
    salt: u32,
    /// The default keyspace's record, which is written before the first batch.
    default_keyspace: Bytes,
    tail: Mutex<Tail>,
    sync_ended: Condvar,
}

/// The end of the log, and how much of it is safe.
#[derive(Default)]
struct Tail {
    /// Where the good records end. What a write that ran out of space left there is written over.
    bytes: u64,
    /// Where the last batch ends. Sync markers after it need no sync of their own.
    batches_end: u64,
    synced_bytes: u64,
    /// The number that a replay would give the next batch. At first it is one that no commit has.
    next_sequence: Sequence,
    is_name_synced: bool,
    is_syncing: bool,
    /// After a failure the file's contents are unknown, and a second sync could claim success
    /// for pages that the kernel has dropped. So the first failure is final.
    failure: Option<Error>,
    /// Holds each record while it is put together.
    buffer: Vec<u8>,
    preallocation: Preallocation,
}

impl Tail {
    #[inline]
    fn check(&self) -> Result<()> {
        match &self.failure {
            None => Ok(()),
            Some(failure) => Err(failure.clone()),
        }
    }

    fn fail(&mut self, error: Error) -> Error {
        self.failure.insert(error.for_good()).clone()
    }
}

/// Opening a log, and asking about it.
impl Log {
    /// If this fails, it leaves no file.
    pub fn create(dir: &Dir, header: Header) -> Result<Self> {
        let name = FileName::Log(header.id.number).text();
        let file = dir.create(&name)?;
        let started = Self::start(dir, file, header);
        if started.is_err() {
            let _ = dir.remove(&name);
        }
        started
    }

    /// Continues a log that is `bytes` long, all of them synced, and its name too.
    pub fn resume(dir: &Dir, id: LogId, bytes: u64) -> Result<Self> {
        let tail = Tail {
            bytes,
            batches_end: bytes,
            synced_bytes: bytes,
            is_name_synced: true,
            ..Tail::default()
        };
        Self::new(dir, dir.reopen(FileName::Log(id.number).text())?, id, tail)
    }

    fn start(dir: &Dir, file: Output, header: Header) -> Result<Self> {
        file.write_at(&header.encode(), 0)?;
        Self::new(dir, file, header.id, Tail { bytes: HEADER_BYTES, ..Tail::default() })
    }

    fn new(dir: &Dir, file: Output, id: LogId, tail: Tail) -> Result<Self> {
        let name = FileName::Log(id.number).text();
        Ok(Self {
            id,
            dir: dir.clone(),
            inode: dir.inode(&name)?,
            name,
            file,
            salt: id.salt(),
            default_keyspace: Bytes::new(),
            tail: Mutex::new(tail),
            sync_ended: Condvar::new(),
        })
    }

    /// Gives a log that is to take batches the record of the default keyspace, which they may use
    /// without naming it.
    pub fn with_default_keyspace(self, record: Bytes) -> Self {
        Self { default_keyspace: record, ..self }
    }

    pub fn bytes(&self) -> u64 {
        self.tail.lock().bytes
    }

    /// How much of it a later log needs, to follow on from it. Sync markers after that may be lost.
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
}

/// Appending.
impl Log {
    /// Hands `batch`, the commit `sequence`, to the operating system. After a shortage it is not in
    /// the log, and its number can be given again.
    #[inline]
    pub fn append(&self, sequence: Sequence, batch: Batch<'_>, counters: &Counters) -> Result<()> {
        let tail = &mut *self.tail.lock();
        if sequence != tail.next_sequence {
            self.announce(tail, sequence, counters)?;
        }

        self.write_record(tail, BATCH_TAG, batch, counters)?;
        tail.batches_end = tail.bytes;
        tail.next_sequence = sequence.next();
        Ok(())
    }

    /// Appends the record of a named keyspace that batches are about to use.
    pub fn note_keyspace(&self, record: &[u8], counters: &Counters) -> Result<()> {
        self.write_small_record(&mut self.tail.lock(), KEYSPACE_TAG, record, counters)
    }

    /// Writes what a replay needs before a batch that does not follow on from the last one.
    #[cold]
    fn announce(&self, tail: &mut Tail, sequence: Sequence, counters: &Counters) -> Result<()> {
        let mut number = Vec::new();
        number.put_varint(sequence.0);

        let is_first_batch = tail.next_sequence == Sequence::ZERO;
        if is_first_batch {
            // These only open the log. Like its header, they are not counted as bytes written.
            let uncounted = Counters::default();
            self.write_small_record(tail, KEYSPACE_TAG, &self.default_keyspace, &uncounted)?;
            self.write_small_record(tail, SEQUENCE_TAG, &number, &uncounted)?;
        } else {
            self.write_small_record(tail, SEQUENCE_TAG, &number, counters)?;
        }
        tail.next_sequence = sequence;
        Ok(())
    }

    /// Writes a record that is no batch.
    #[inline(never)]
    fn write_small_record(
        &self,
        tail: &mut Tail,
        tag: u8,
        body: &[u8],
        counters: &Counters,
    ) -> Result<()> {
        let in_one_piece = Batch { encoded: body, detached: &[], deletes_ranges: false };
        self.write_record(tail, tag, in_one_piece, counters)
    }

    #[inline(always)]
    fn write_record(
        &self,
        tail: &mut Tail,
        tag: u8,
        body: Batch<'_>,
        counters: &Counters,
    ) -> Result<()> {
        tail.check()?;
        let offset = tail.bytes;
        let body_bytes = body.bytes();

        let buffer = &mut tail.buffer;
        buffer.clear();
        buffer.push(tag);
        buffer.put_varint(body_bytes as u64);
        let record_bytes = (buffer.len() + body_bytes + CHECKSUM_BYTES) as u64;

        let written = if body_bytes <= MAX_COPIED_BYTES {
            self.write_at_once(buffer, body, offset)
        } else {
            self.write_in_pieces(buffer, body, offset)
        };
        if let Err(error) = written {
            return Err(self.take_back(tail, error));
        }

        tail.bytes += record_bytes;
        counters.log_bytes_written.add(record_bytes);
        Ok(())
    }

    /// Writes the record that starts with what is in `buffer`, in one call.
    #[inline(always)]
    fn write_at_once(&self, buffer: &mut Vec<u8>, body: Batch<'_>, offset: u64) -> Result<()> {
        body.for_each_piece(|piece| -> Result<()> {
            buffer.extend_from_slice(piece);
            Ok(())
        })?;
        buffer.put_checksum(0, salt_at(self.salt, offset));
        self.file.write_at(buffer, offset)
    }

    /// Like `write_at_once`, but a large piece goes to the file from where it is.
    #[cold]
    fn write_in_pieces(&self, buffer: &mut Vec<u8>, body: Batch<'_>, offset: u64) -> Result<()> {
        let mut sum = checksum(buffer, salt_at(self.salt, offset));
        let mut position = offset;
        body.for_each_piece(|piece| -> Result<()> {
            sum = checksum(piece, sum);
            if buffer.len() + piece.len() <= MAX_COPIED_BYTES {
                buffer.extend_from_slice(piece);
                return Ok(());
            }

            for bytes in [&buffer[..], piece] {
                self.file.write_at(bytes, position)?;
                position += bytes.len() as u64;
            }
            buffer.clear();
            Ok(())
        })?;

        buffer.extend_from_slice(&sum.to_le_bytes());
        self.file.write_at(buffer, position)
    }

    /// Deals with a failed write. One that ran short has left at most a part of a record, which no
    /// replay takes.
    #[cold]
    fn take_back(&self, tail: &mut Tail, error: Error) -> Error {
        if error.shortage().is_none() {
            return tail.fail(error);
        }
        if self.file.truncate(tail.bytes).is_ok() {
            tail.preallocation = Preallocation::default();
        }
        error
    }
}

/// Syncing.
impl Log {
    /// Makes every batch appended so far survive power loss. Appends go on meanwhile.
    pub fn sync(&self, counters: &Counters) -> Result<()> {
        let mut tail = self.tail.lock();
        let wanted_bytes = tail.batches_end;
        while tail.synced_bytes < wanted_bytes {
            if tail.is_syncing {
                self.sync_ended.wait(&mut tail);
                continue;
            }

            let synced_before = tail.synced_bytes;
            self.sync_file(&mut tail, counters)?;
            match self.after_sync(&mut tail, synced_before, counters) {
                // The writes are safe without their marker, which only tells damage from a tear.
                Err(error) if error.shortage().is_some() => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// Syncs every byte, sync markers too, once appends have stopped. Returns the log's length.
    pub fn seal(&self, counters: &Counters) -> Result<u64> {
        let mut tail = self.tail.lock();
        self.sync_ended.wait_while(&mut tail, |tail| tail.is_syncing);

        let ends_in_zeros = std::mem::take(&mut tail.preallocation).end > tail.bytes;
        if ends_in_zeros {
            self.file.truncate(tail.bytes)?;
        }
        if ends_in_zeros || tail.synced_bytes < tail.bytes {
            self.sync_file(&mut tail, counters)?;
        }
        Ok(tail.bytes)
    }

    /// Syncs all that has been written, and lets go of the lock meanwhile.
    fn sync_file(&self, tail: &mut MutexGuard<'_, Tail>, counters: &Counters) -> Result<()> {
        tail.check()?;
        let covered_bytes = tail.bytes;
        let is_name_synced = tail.is_name_synced;

        tail.is_syncing = true;
        let synced = MutexGuard::unlocked(tail, || {
            self.file.sync()?;
            if is_name_synced { Ok(()) } else { self.dir.sync() }
        });
        tail.is_syncing = false;
        self.sync_ended.notify_all();
        counters.log_syncs.add(1);

        synced.map_err(|error| tail.fail(error))?;
        tail.synced_bytes = covered_bytes;
        tail.is_name_synced = true;
        Ok(())
    }

    /// Writes the sync marker, and any zeros that are due.
    fn after_sync(&self, tail: &mut Tail, synced_before: u64, counters: &Counters) -> Result<()> {
        let marker = tail.synced_bytes.to_le_bytes();
        self.write_small_record(tail, SYNC_MARKER_TAG, &marker, counters)?;

        let newly_synced = tail.synced_bytes - synced_before;
        let free_bytes = || self.dir.free_bytes();
        let Some(zeros) = tail.preallocation.after_sync(newly_synced, tail.bytes, free_bytes)
        else {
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
}
