//! Priority leases, by which a transaction that keeps losing gets the store to itself.
//!
//! It is a lease and not a lock, because its holder runs the user's code, which may be waiting for
//! the very writers that it holds up.
//!
//! Invariant: a write waits for one lease at most. The next is granted only once all writers that
//! the last one held up have gone through.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub struct Leases {
    /// Spares writers the lock while there is no lease.
    is_granted: AtomicBool,
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    holder: Option<Holder>,
    /// The tickets of those who wait for a lease, in their order.
    applicants: VecDeque<u64>,
    last_ticket: u64,
    held_up_writers: usize,
}

#[derive(Clone, Copy)]
struct Holder {
    ticket: u64,
    thread: ThreadId,
    deadline: Instant,
}

impl Queue {
    /// The holder, unless its time is up.
    fn valid_holder(&self) -> Option<Holder> {
        self.holder.filter(|holder| Instant::now() < holder.deadline)
    }
}

/// Other threads' writes wait until this drops, or until its deadline.
pub struct Lease<'a> {
    leases: &'a Leases,
    ticket: u64,
    pub deadline: Instant,
}

/// A writer's place ahead of the next lease. It keeps that until it has the writers' lock.
pub struct RightOfWay<'a>(&'a Leases);

impl Leases {
    /// Waits for the leases that were asked for earlier, and takes one of this `length`.
    pub fn take(&self, length: Duration) -> Lease<'_> {
        let mut queue = self.queue.lock();
        queue.last_ticket += 1;
        let ticket = queue.last_ticket;
        queue.applicants.push_back(ticket);

        loop {
            if let Some(holder) = queue.valid_holder() {
                self.changed.wait_until(&mut queue, holder.deadline);
            } else if queue.applicants.front() != Some(&ticket) || queue.held_up_writers > 0 {
                self.changed.wait(&mut queue);
            } else {
                break;
            }
        }

        let deadline = Instant::now() + length;
        queue.applicants.pop_front();
        queue.holder = Some(Holder { ticket, thread: thread::current().id(), deadline });
        self.is_granted.store(true, SeqCst);
        // The next applicant must now wait for this deadline.
        self.changed.notify_all();
        Lease { leases: self, ticket, deadline }
    }

    /// Whether a write may have to call `wait_to_write`. It must ask under the writers' lock.
    #[inline]
    pub fn is_granted(&self) -> bool {
        self.is_granted.load(SeqCst)
    }

    /// Waits for the end of another thread's lease, if there is one.
    pub fn wait_to_write(&self) -> RightOfWay<'_> {
        let mut queue = self.queue.lock();
        queue.held_up_writers += 1;

        while let Some(holder) = queue.valid_holder()
            && holder.thread != thread::current().id()
        {
            self.changed.wait_until(&mut queue, holder.deadline);
        }
        RightOfWay(self)
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut queue = self.leases.queue.lock();
        if queue.holder.take_if(|holder| holder.ticket == self.ticket).is_some() {
            self.leases.is_granted.store(false, SeqCst);
            self.leases.changed.notify_all();
        }
    }
}

impl Drop for RightOfWay<'_> {
    fn drop(&mut self) {
        let mut queue = self.0.queue.lock();
        queue.held_up_writers -= 1;
        if queue.held_up_writers == 0 {
            self.0.changed.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FOR_EVER: Duration = Duration::from_secs(3600);

    #[test]
    fn a_writer_that_was_held_up_goes_before_the_next_lease() {
        let leases = Leases::default();
        let order = Mutex::new(Vec::new());
        let first = leases.take(FOR_EVER);

        thread::scope(|scope| {
            scope.spawn(|| {
                let _second = leases.take(FOR_EVER);
                order.lock().push("second lease");
            });
            scope.spawn(|| {
                let _right_of_way = leases.wait_to_write();
                thread::sleep(Duration::from_millis(20));
                order.lock().push("writer");
            });

            let are_both_waiting =
                |queue: &Queue| queue.held_up_writers == 1 && queue.applicants.len() == 1;
            while !are_both_waiting(&leases.queue.lock()) {
                thread::yield_now();
            }
            order.lock().push("first lease");
            drop(first);
        });

        assert_eq!(*order.lock(), ["first lease", "writer", "second lease"]);
        assert!(!leases.is_granted());
    }

    #[test]
    fn a_lease_that_has_run_out_holds_nobody_up_and_does_not_end_the_next() {
        let leases = Leases::default();
        let lapsed = leases.take(Duration::from_millis(1));
        thread::scope(|scope| {
            scope.spawn(|| drop(leases.wait_to_write()));
        });
        assert!(Instant::now() >= lapsed.deadline);

        let _next = leases.take(FOR_EVER);
        drop(lapsed);
        assert!(leases.is_granted());
    }
}
