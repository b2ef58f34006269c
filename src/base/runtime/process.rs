//! Tells the process that opened a store from a child that `fork` has copied it into.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How many forks lie between this process and the first that opened a store. Every write checks
/// this, since asking for the process id would be a second system call.
static FORKS: AtomicU64 = AtomicU64::new(0);

/// Stands for one process. In a forked child, a copy still stands for the parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Process {
    forks: u64,
}

impl Process {
    pub fn current() -> Self {
        #[cfg(unix)]
        start_counting_forks();
        Self { forks: FORKS.load(Relaxed) }
    }

    #[inline]
    pub fn is_current(self) -> bool {
        FORKS.load(Relaxed) == self.forks
    }
}

/// Only the first call has an effect.
#[cfg(unix)]
fn start_counting_forks() {
    extern "C" fn count_fork_in_child() {
        FORKS.fetch_add(1, Relaxed);
    }

    static REGISTERED: std::sync::Once = std::sync::Once::new();
    REGISTERED.call_once(|| {
        // SAFETY: the handler only adds to an atomic, which a child may do right after a fork.
        unsafe { libc::pthread_atfork(None, None, Some(count_fork_in_child)) };
    });
}
