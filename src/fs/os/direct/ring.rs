//! Reads that go to the device together, through an `io_uring` of the calling thread's own.
//!
//! Invariant: from the moment that a read is submitted until its completion has been taken, its
//! buffer and its file belong to the kernel. The ring holds both for that long. Once a ring has
//! failed it submits nothing more, so the reads that were only queued can be dropped.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use io_uring::{IoUring, opcode, types};

use super::alignment::AlignedRead;
use super::buffer::DirectBuffer;
use crate::base::runtime::process::Process;
use crate::fs::traits::RING_READS;

const MAX_UNDER_WAY: usize = 128;
/// Reads are submitted in groups, so that the device is at work while the next are prepared.
const GROUP: usize = 8;
/// After its ring has failed, a thread makes this many reads without one. The cause may pass, but
/// it may also be a policy that fails every ring.
const READS_BEFORE_RETRY: u32 = 10_000;
/// How often a failed ring, which cannot wait for a completion, looks for one.
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// Numbers a ring's reads in the order in which they are queued.
type Ticket = u64;

thread_local! {
    static THREAD_RING: RefCell<ThreadRing> =
        const { RefCell::new(ThreadRing { ring: None, reads_before_retry: 0 }) };
}

struct ThreadRing {
    ring: Option<Rc<RefCell<Ring>>>,
    reads_before_retry: u32,
}

impl ThreadRing {
    /// `None` where the system has no rings, forbids them, or is short of descriptors. Asking again
    /// costs far less than the read that follows.
    fn get(&mut self) -> Option<Rc<RefCell<Ring>>> {
        // A forked child shares the queues with its parent, and must make its own.
        self.ring.take_if(|ring| !ring.borrow().process.is_current());

        if self.ring.take_if(|ring| ring.borrow().has_failed).is_some() {
            self.reads_before_retry = READS_BEFORE_RETRY;
        }
        if self.reads_before_retry > 0 {
            self.reads_before_retry -= 1;
            return None;
        }

        if self.ring.is_none() {
            self.ring = Some(Rc::new(RefCell::new(Ring::new()?)));
        }
        self.ring.clone()
    }
}

struct Ring {
    uring: IoUring,
    process: Process,
    has_failed: bool,
    next_ticket: Ticket,
    /// The reads that are queued or submitted.
    under_way: BTreeMap<Ticket, ReadUnderWay>,
    /// The outcomes that nobody has asked for yet: the wanted bytes, or `None` after a failure.
    completed: BTreeMap<Ticket, Option<Vec<u8>>>,
    spare_buffers: Vec<DirectBuffer>,
}

struct ReadUnderWay {
    read: AlignedRead,
    buffer: DirectBuffer,
    _file: Arc<File>,
}

impl Ring {
    fn new() -> Option<Self> {
        Some(Self {
            uring: IoUring::new(MAX_UNDER_WAY as u32).ok()?,
            process: Process::current(),
            has_failed: false,
            next_ticket: 0,
            under_way: BTreeMap::new(),
            completed: BTreeMap::new(),
            spare_buffers: Vec::new(),
        })
    }

    fn queue(&mut self, file: &Arc<File>, read: AlignedRead) -> Option<Ticket> {
        while self.under_way.len() == MAX_UNDER_WAY {
            self.submit_and_wait(1);
            if self.has_failed {
                return None;
            }
        }

        let ticket = self.next_ticket;
        let mut buffer = DirectBuffer::reuse_or_map(self.spare_buffers.pop(), &read).ok()?;
        let target = buffer.target_of(&read).as_mut_ptr();
        let descriptor = types::Fd(file.as_raw_fd());
        let request = opcode::Read::new(descriptor, target, read.bytes.try_into().ok()?)
            .offset(read.offset)
            .build()
            .user_data(ticket);
        // SAFETY: the target lies within `buffer`, whose bytes stay where they are when it moves.
        // It and the file are kept in `under_way`, and left alone, while the kernel may use them.
        unsafe { self.uring.submission().push(&request) }.ok()?;
        self.under_way.insert(ticket, ReadUnderWay { read, buffer, _file: file.clone() });
        self.next_ticket += 1;

        if self.uring.submission().len() >= GROUP {
            self.submit_and_wait(0);
        }
        Some(ticket)
    }

    fn wait_for(&mut self, ticket: Ticket) -> Option<Vec<u8>> {
        loop {
            if let Some(outcome) = self.completed.remove(&ticket) {
                return outcome;
            }
            if !self.has_failed {
                self.submit_and_wait(1);
            } else if self.is_submitted(ticket) {
                std::thread::sleep(POLL_INTERVAL);
                self.take_completions();
            } else {
                self.under_way.remove(&ticket);
                return None;
            }
        }
    }

    /// The kernel takes reads from the queue in order, so those that are left are the latest.
    fn is_submitted(&mut self, ticket: Ticket) -> bool {
        let still_queued = self.uring.submission().len() as u64;
        ticket < self.next_ticket - still_queued
    }

    /// Submits what is queued, waits for `count` reads, and takes all that have completed.
    fn submit_and_wait(&mut self, count: usize) {
        if let Err(error) = self.uring.submit_and_wait(count)
            && error.kind() != ErrorKind::Interrupted
        {
            self.has_failed = true;
        }
        self.take_completions();
    }

    fn take_completions(&mut self) {
        for completion in self.uring.completion() {
            let ticket = completion.user_data();
            let Some(ReadUnderWay { read, mut buffer, .. }) = self.under_way.remove(&ticket) else {
                continue;
            };
            RING_READS.fetch_add(1, Relaxed);

            // The result is the number of bytes read, or a negative error code.
            let outcome = match usize::try_from(completion.result()) {
                Ok(bytes) if bytes >= read.wanted.end => {
                    Some(buffer.target_of(&read)[read.wanted].to_vec())
                }
                _ => None,
            };
            self.completed.insert(ticket, outcome);

            if buffer.is_of_usual_size() {
                self.spare_buffers.push(buffer);
            }
        }
    }
}

/// A read that is under way. Dropping it waits for its end.
pub struct QueuedRead {
    ring: Rc<RefCell<Ring>>,
    /// `None` once it has been waited for.
    ticket: Option<Ticket>,
}

impl QueuedRead {
    /// Starts `read`, unless there is no ring to be had.
    pub fn start(file: &Arc<File>, read: AlignedRead) -> Option<Self> {
        let ring = THREAD_RING.try_with(|thread| thread.borrow_mut().get()).ok()??;
        let ticket = ring.borrow_mut().queue(file, read)?;
        Some(Self { ring, ticket: Some(ticket) })
    }

    /// The wanted bytes, or `None` after any failure.
    pub fn wait(&mut self) -> Option<Vec<u8>> {
        let ticket = self.ticket.take()?;
        self.ring.borrow_mut().wait_for(ticket)
    }
}

impl Drop for QueuedRead {
    fn drop(&mut self) {
        self.wait();
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    const RECORDS: u64 = 400;
    const RECORD_BYTES: usize = 50;

    fn record(number: u64) -> Vec<u8> {
        format!("{number:RECORD_BYTES$}").into_bytes()
    }

    /// A file of records, unless the test has to be skipped.
    fn file_or_skip() -> Option<Arc<File>> {
        if let Err(error) = IoUring::new(MAX_UNDER_WAY as u32) {
            // The test harness would hide what `eprintln` says.
            writeln!(std::io::stderr(), "skipped a test of io_uring: {error}").unwrap();
            return None;
        }
        let mut file = tempfile::tempfile().unwrap();
        for number in 0..RECORDS {
            file.write_all(&record(number)).unwrap();
        }
        Some(Arc::new(file))
    }

    fn start(file: &Arc<File>, number: u64) -> Option<QueuedRead> {
        let offset = number * RECORD_BYTES as u64;
        QueuedRead::start(file, AlignedRead::smallest(offset, RECORD_BYTES, 512))
    }

    #[test]
    fn more_reads_than_a_ring_holds_can_be_awaited_in_any_order_or_dropped() {
        let Some(file) = file_or_skip() else { return };
        let reads: Vec<_> = (0..RECORDS).map(|number| start(&file, number).unwrap()).collect();
        let ring = reads[0].ring.clone();

        for (number, mut read) in reads.into_iter().enumerate().rev() {
            if number % 3 > 0 {
                assert_eq!(read.wait().unwrap(), record(number as u64));
            }
        }
        assert!(ring.borrow().under_way.is_empty() && ring.borrow().completed.is_empty());
        assert!(ring.borrow().spare_buffers.len() <= MAX_UNDER_WAY);

        let mut past_the_end = start(&file, RECORDS).unwrap();
        assert_eq!(past_the_end.wait(), None);
    }

    #[test]
    fn a_failed_ring_finishes_what_it_has_submitted_drops_the_rest_and_is_replaced_later() {
        let Some(file) = file_or_skip() else { return };
        let count = GROUP as u64 + 3;
        let reads: Vec<_> = (0..count).map(|number| start(&file, number).unwrap()).collect();
        reads[0].ring.borrow_mut().has_failed = true;

        for (number, mut read) in reads.into_iter().enumerate() {
            let expected = if number < GROUP { Some(record(number as u64)) } else { None };
            assert_eq!(read.wait(), expected);
        }
        assert_eq!(Arc::strong_count(&file), 1);

        for _ in 0..READS_BEFORE_RETRY {
            assert!(start(&file, 1).is_none());
        }
        assert_eq!(start(&file, 1).unwrap().wait().unwrap(), record(1));
    }

    #[test]
    fn a_failed_ring_keeps_the_buffer_of_a_read_that_the_kernel_still_has() {
        let Some(_) = file_or_skip() else { return };
        // A read of a pipe stays under way until something is written.
        let (reader, mut writer) = std::io::pipe().unwrap();
        let pipe = Arc::new(File::from(std::os::fd::OwnedFd::from(reader)));
        let mut read = start(&pipe, 0).unwrap();
        read.ring.borrow_mut().submit_and_wait(0);
        read.ring.borrow_mut().has_failed = true;

        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(20));
            writer.write_all(&record(7)).unwrap();
        });
        assert_eq!(read.wait().unwrap(), record(7));
    }
}
