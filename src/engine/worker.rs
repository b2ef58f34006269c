//! A background thread that exists only while it has something to do, or to wait for.

use std::io;
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

/// Does what is due, and says how soon to be called again, if at all.
type Job<T> = fn(&T) -> Option<Duration>;

pub struct Worker<T> {
    name: &'static str,
    owner: Weak<T>,
    job: Job<T>,
    shared: Arc<(Mutex<State>, Condvar)>,
}

#[derive(Default)]
struct State {
    /// `None` once the thread has decided to end.
    thread: Option<JoinHandle<()>>,
    is_wanted: bool,
    is_stopped: bool,
}

impl<T: Send + Sync + 'static> Worker<T> {
    pub fn new(name: &'static str, owner: Weak<T>, job: Job<T>) -> Self {
        Self { name, owner, job, shared: Arc::default() }
    }

    /// Has the job run at least once more. Fails if that takes a thread, and none can be had.
    pub fn wake(&self) -> io::Result<()> {
        let mut state = self.shared.0.lock();
        state.is_wanted = true;
        if state.thread.is_some() || state.is_stopped {
            self.shared.1.notify_one();
        } else if let Some(owner) = self.owner.upgrade() {
            let (shared, job) = (self.shared.clone(), self.job);
            let run = move || run(&shared.0, &shared.1, || job(&owner));
            state.thread = Some(thread::Builder::new().name(self.name.into()).spawn(run)?);
        }
        Ok(())
    }

    /// Waits for the job in hand, unless that is the caller. There is none after it.
    pub fn stop(&self) {
        let mut state = self.shared.0.lock();
        state.is_stopped = true;
        let thread =
            state.thread.take().filter(|thread| thread.thread().id() != thread::current().id());
        drop(state);
        self.shared.1.notify_one();
        // If it panicked it has said so, and whoever needs its work does it.
        let _ = thread.map(JoinHandle::join);
    }
}

fn run(state: &Mutex<State>, wanted: &Condvar, job: impl Fn() -> Option<Duration>) {
    let mut state = state.lock();
    while !state.is_stopped {
        state.is_wanted = false;
        match MutexGuard::unlocked(&mut state, &job) {
            _ if state.is_wanted || state.is_stopped => {}
            Some(delay) => _ = wanted.wait_for(&mut state, delay),
            None => break,
        }
    }
    state.thread = None;
}
