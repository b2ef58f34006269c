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
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    wanted: Condvar,
    /// Locked by the thread for as long as it may hold the owner.
    running: Mutex<()>,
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
        let mut state = self.shared.state.lock();
        state.is_wanted = true;
        if state.thread.is_some() || state.is_stopped {
            self.shared.wanted.notify_one();
        } else {
            let (shared, owner, job) = (self.shared.clone(), self.owner.clone(), self.job);
            let run = move || shared.run(|| job(&*owner.upgrade()?));
            state.thread = Some(thread::Builder::new().name(self.name.into()).spawn(run)?);
        }
        Ok(())
    }

    /// Waits for the job in hand, unless that is the caller. There is none after it.
    pub fn stop(&self) {
        let mut state = self.shared.state.lock();
        state.is_stopped = true;
        let thread =
            state.thread.take().filter(|thread| thread.thread().id() != thread::current().id());
        drop(state);
        self.shared.wanted.notify_one();
        match thread {
            // There no thread can start or end while the caller is in a thread-local's destructor.
            Some(_) if cfg!(windows) => drop(self.shared.running.lock()),
            // If it panicked it has said so, and whoever needs its work does it.
            Some(thread) => drop(thread.join()),
            None => {}
        }
    }
}

impl Shared {
    fn run(&self, job: impl Fn() -> Option<Duration>) {
        let _running = self.running.lock();
        let mut state = self.state.lock();
        while !state.is_stopped {
            state.is_wanted = false;
            match MutexGuard::unlocked(&mut state, &job) {
                _ if state.is_wanted || state.is_stopped => {}
                Some(delay) => _ = self.wanted.wait_for(&mut state, delay),
                None => break,
            }
        }
        state.thread = None;
    }
}
