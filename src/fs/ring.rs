//! Reads that go to the device together, through an `io_uring` of the calling thread's own.
//!
//! Invariant: from the moment that a read is queued until its completion has been taken, its buffer
//! and its file belong to the kernel. A [`Queued`] holds both for that long, and if the ring fails
//! meanwhile they are never freed.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::ErrorKind::{Interrupted, ResourceBusy, WouldBlock};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use io_uring::{IoUring, opcode, types};

use super::traits::RING_READS;
use crate::base::process::Process;

const MAX_UNDER_WAY: u32 = 128;
/// Reads are sent in groups, so that the device is at work while the next are prepared.
const GROUP: usize = 8;

thread_local! {
    static RING: RefCell<Option<Rc<RefCell<Ring>>>> = const { RefCell::new(None) };
}

struct Ring {
    uring: IoUring,
    /// A forked child shares the queues with its parent, and must make its own.
    process: Process,
    has_failed: bool,
    tickets: u64,
    under_way: u32,
    /// By ticket, the outcomes that nobody has asked for yet.
    completed: BTreeMap<u64, i32>,
}

impl Ring {
    /// `None` where the system has no rings, forbids them, or is short of descriptors. Asking again
    /// costs far less than the read that follows.
    fn of_this_thread() -> Option<Rc<RefCell<Self>>> {
        let get = |kept: &RefCell<Option<Rc<RefCell<Self>>>>| {
            let mut kept = kept.borrow_mut();
            kept.take_if(|ring| ring.borrow().has_failed || !ring.borrow().process.is_current());
            if kept.is_none() {
                *kept = Some(Rc::new(RefCell::new(Self {
                    uring: IoUring::new(MAX_UNDER_WAY).ok()?,
                    process: Process::current(),
                    has_failed: false,
                    tickets: 0,
                    under_way: 0,
                    completed: BTreeMap::new(),
                })));
            }
            kept.clone()
        };
        RING.try_with(get).ok().flatten()
    }

    /// Sends what is queued, waits for `count` reads, and takes all that have completed.
    fn exchange(&mut self, count: usize) {
        if let Err(error) = self.uring.submit_and_wait(count) {
            self.has_failed |= !matches!(error.kind(), Interrupted | ResourceBusy | WouldBlock);
        }
        for completion in self.uring.completion() {
            self.completed.insert(completion.user_data(), completion.result());
            self.under_way -= 1;
            RING_READS.fetch_add(1, Relaxed);
        }
    }
}

/// A read that is under way. Dropping it waits for its end.
pub struct Queued {
    ring: Rc<RefCell<Ring>>,
    ticket: u64,
    /// `None` once they have been waited for.
    lent: Option<(Vec<u8>, Arc<File>)>,
}

impl Queued {
    /// Starts filling `part` of `buffer` from `offset`, unless there is no ring to be had.
    pub fn start(
        file: &Arc<File>,
        mut buffer: Vec<u8>,
        part: Range<usize>,
        offset: u64,
    ) -> Option<Self> {
        let shared = Ring::of_this_thread()?;
        let mut ring = shared.borrow_mut();
        while ring.under_way == MAX_UNDER_WAY {
            ring.exchange(1);
            (!ring.has_failed).then_some(())?;
        }
        ring.tickets += 1;
        let (ticket, len) = (ring.tickets, buffer.get(part.clone())?.len().try_into().ok()?);
        let target = buffer.as_mut_ptr().wrapping_add(part.start);
        let read = opcode::Read::new(types::Fd(file.as_raw_fd()), target, len).offset(offset);
        // SAFETY: the target lies within `buffer`, whose bytes stay where they are when it moves.
        // It and the file are kept, and left alone, until `wait` has seen this ticket complete.
        unsafe { ring.uring.submission().push(&read.build().user_data(ticket)) }.ok()?;
        ring.under_way += 1;
        if ring.uring.submission().len() >= GROUP {
            ring.exchange(0);
        }
        drop(ring);
        Some(Self { ring: shared, ticket, lent: Some((buffer, file.clone())) })
    }

    /// The buffer and how many bytes were read into it, or `None` after any failure.
    pub fn wait(&mut self) -> Option<(Vec<u8>, usize)> {
        let (lent, mut ring) = (self.lent.take()?, self.ring.borrow_mut());
        loop {
            if let Some(outcome) = ring.completed.remove(&self.ticket) {
                return Some((lent.0, outcome.try_into().ok()?));
            }
            if ring.has_failed {
                std::mem::forget(lent);
                return None;
            }
            ring.exchange(1);
        }
    }
}

impl Drop for Queued {
    fn drop(&mut self) {
        self.wait();
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn more_reads_than_a_ring_holds_can_be_awaited_in_any_order_or_dropped() {
        let content: Vec<_> = (0..5000u32).flat_map(u32::to_le_bytes).collect();
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(&content).unwrap();
        let file = Arc::new(file);
        let start = |at: usize| Queued::start(&file, vec![0; 60], 10..60, 50 * at as u64);
        let Some(reads) = (0..=400).map(start).collect::<Option<Vec<_>>>() else {
            return assert!(IoUring::new(MAX_UNDER_WAY).is_err(), "a ring could have been had");
        };
        let ring = reads[0].ring.clone();
        for (at, mut read) in reads.into_iter().enumerate().rev().filter(|(at, _)| at % 3 > 0) {
            let (buffer, bytes) = read.wait().unwrap();
            assert_eq!(buffer[10..][..bytes], content[50 * at..content.len().min(50 * at + 50)]);
        }
        assert!(ring.borrow().under_way == 0 && ring.borrow().completed.is_empty());

        let mut abandoned = start(0).unwrap();
        ring.borrow_mut().has_failed = true;
        assert!(abandoned.wait().is_none());
        assert_eq!(start(1).unwrap().wait().unwrap().0[10..], content[50..100]);
    }
}
