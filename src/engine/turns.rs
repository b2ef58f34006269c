//! The queue in which transactions that keep losing get the store to themselves.
//!
//! A turn is a lease, and not a lock: its holder runs the user's code, which may be waiting for
//! the very writers that it holds up.

use std::collections::VecDeque;
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

struct Turn {
    ticket: u64,
    thread: ThreadId,
    lease: Duration,
    /// Set when it comes to the front.
    end: Option<Instant>,
}

#[derive(Default)]
pub struct Turns {
    queue: VecDeque<Turn>,
    tickets: u64,
}

impl Turns {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn join(&mut self, lease: Duration) -> u64 {
        self.tickets += 1;
        self.queue.push_back(Turn {
            ticket: self.tickets,
            thread: thread::current().id(),
            lease,
            end: None,
        });
        self.tickets
    }

    pub fn leave(&mut self, ticket: u64) {
        self.queue.retain(|turn| turn.ticket != ticket);
    }

    /// When the present turn ends, if it is another thread's.
    pub fn wait_until(&mut self) -> Option<Instant> {
        loop {
            let (turn, now) = (self.queue.front_mut()?, Instant::now());
            let end = *turn.end.get_or_insert(now + turn.lease);
            if end > now {
                return (turn.thread != thread::current().id()).then_some(end);
            }
            self.queue.pop_front();
        }
    }
}
