//! The background threads. Each exists only while it has something to do, or to wait for.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::health::{HealthMonitor, Work};
use crate::base::error::{During, START_THREAD};

const MAX_THREADS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Does flushes, and the overdue merging that they wait for. So none waits behind a long merge.
    Flusher,
    /// Watches the write rate, and does whatever is due.
    Merger,
    /// A further merger, which goes by the first one's write rate.
    Helper,
}

/// Does some of a role's work, and says how soon to be called again, if at all.
type Routine = dyn Fn(Role) -> Option<Duration> + Send + Sync;

pub struct Workers {
    workers: Vec<Arc<Worker>>,
    routine: OnceLock<Arc<Routine>>,
    /// Whether the merger will soon look again by itself, so that a write need not wake it.
    is_merger_watching: AtomicBool,
    health: Arc<HealthMonitor>,
    /// The store's, for an error's sake.
    path: PathBuf,
}

impl Workers {
    /// Nothing runs until `set_routine` has been called, and a worker is woken.
    pub fn new(count: usize, health: Arc<HealthMonitor>, path: PathBuf) -> Self {
        let count = count.min(MAX_THREADS);
        let roles =
            [Role::Merger, Role::Flusher].into_iter().chain(std::iter::repeat(Role::Helper));
        Self {
            workers: roles.take(count).map(|role| Arc::new(Worker::new(role))).collect(),
            routine: OnceLock::new(),
            is_merger_watching: AtomicBool::new(false),
            health,
            path,
        }
    }

    pub fn set_routine(&self, routine: impl Fn(Role) -> Option<Duration> + Send + Sync + 'static) {
        self.routine.get_or_init(|| Arc::new(routine));
    }

    pub fn is_empty(&self) -> bool {
        self.workers.is_empty()
    }

    /// With only one thread, the merger flushes too.
    pub fn wake_flusher(&self) {
        let flusher = self.workers.iter().find(|worker| worker.role == Role::Flusher);
        if let Some(worker) = flusher.or(self.workers.first()) {
            self.wake(worker);
        }
    }

    pub fn wake_merger(&self) {
        if let Some(merger) = self.workers.first() {
            self.wake(merger);
        }
    }

    /// Wakes one that is not at work. If there is still more to do, it wakes the next.
    pub fn wake_helper(&self) {
        let is_idle_helper =
            |worker: &&Arc<Worker>| worker.role == Role::Helper && worker.is_idle();
        if let Some(helper) = self.workers.iter().find(is_idle_helper) {
            self.wake(helper);
        }
    }

    /// Has the merger look soon, unless it will anyway.
    #[inline]
    pub fn note_activity(&self) {
        if !self.is_merger_watching.load(SeqCst) && !self.health.is_forked() {
            self.is_merger_watching.store(true, SeqCst);
            self.wake_merger();
        }
    }

    pub fn set_merger_watching(&self, is_watching: bool) {
        self.is_merger_watching.store(is_watching, SeqCst);
    }

    /// Waits for the work in hand. There is none after it.
    pub fn stop(&self) {
        for worker in &self.workers {
            worker.stop();
        }
    }

    #[cold]
    fn wake(&self, worker: &Arc<Worker>) {
        let Some(routine) = self.routine.get() else { return };
        // If no thread can be had, the store's health says so, and callers do the work.
        let wake = || worker.wake(routine).during(START_THREAD, &self.path);
        let _ = self.health.attempt(Work::Thread, wake);
    }
}

struct Worker {
    role: Role,
    control: Mutex<Control>,
    woken: Condvar,
    /// Locked by the thread for as long as it may use the store.
    running: Mutex<()>,
}

#[derive(Default)]
struct Control {
    /// `None` once the thread has decided to end.
    thread: Option<JoinHandle<()>>,
    is_wanted: bool,
    is_stopped: bool,
}

impl Worker {
    fn new(role: Role) -> Self {
        Self { role, control: Mutex::default(), woken: Condvar::new(), running: Mutex::default() }
    }

    fn is_idle(&self) -> bool {
        self.control.lock().thread.is_none()
    }

    /// Has the routine run at least once more. Fails if that takes a thread, and none can be had.
    fn wake(self: &Arc<Self>, routine: &Arc<Routine>) -> io::Result<()> {
        let mut control = self.control.lock();
        control.is_wanted = true;
        if control.thread.is_some() || control.is_stopped {
            self.woken.notify_one();
            return Ok(());
        }

        let name = if self.role == Role::Flusher { "skipstone-flush" } else { "skipstone-merge" };
        let worker = self.clone();
        let routine = routine.clone();
        let thread =
            thread::Builder::new().name(name.into()).spawn(move || worker.run(&*routine))?;
        control.thread = Some(thread);
        Ok(())
    }

    fn run(&self, routine: &Routine) {
        let _running = self.running.lock();
        let mut control = self.control.lock();

        while !control.is_stopped {
            control.is_wanted = false;
            let sleep = MutexGuard::unlocked(&mut control, || routine(self.role));
            if control.is_wanted || control.is_stopped {
                continue;
            }

            let Some(sleep) = sleep else { break };
            self.woken.wait_for(&mut control, sleep);
        }
        control.thread = None;
    }

    fn stop(&self) {
        let mut control = self.control.lock();
        control.is_stopped = true;
        let thread = control.thread.take();
        drop(control);
        self.woken.notify_one();

        // The user's logger may close the store from this very thread.
        let Some(thread) = thread.filter(|it| it.thread().id() != thread::current().id()) else {
            return;
        };
        if cfg!(windows) {
            // There no thread can start or end while the caller is in a thread-local's destructor.
            drop(self.running.lock());
        } else {
            // If it panicked it has said so, and whoever needs its work does it.
            let _ = thread.join();
        }
    }
}
