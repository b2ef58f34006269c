//! A clock that the test moves, and in which it can stop a thread.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, UNIX_EPOCH};

use skipstone::{Db, Options};
use tempfile::{TempDir, tempdir};

use crate::support::counters::growth;

/// The time to live of the tests' keys.
pub const TTL: Duration = Duration::from_secs(10);

/// A store with no thread of its own, whose time stands still until the test moves it.
pub struct TimedStore {
    pub db: Db,
    seconds: Arc<AtomicU64>,
    _dir: TempDir,
}

impl TimedStore {
    pub fn new() -> Self {
        let seconds = Arc::new(AtomicU64::new(1000));
        let shown = seconds.clone();
        let clock = move || {
            let time = UNIX_EPOCH + Duration::from_secs(shown.load(SeqCst));
            stop_if_due();
            time
        };

        let dir = tempdir().unwrap();
        let db = Options::default().background_threads(0).clock(clock).open(&dir).unwrap();
        Self { db, seconds, _dir: dir }
    }

    pub fn advance(&self, time: Duration) {
        self.seconds.fetch_add(time.as_secs(), SeqCst);
    }

    /// How many deleted or expired entries the scans of `work` step over.
    pub fn dead_entries_passed(&self, work: impl FnOnce()) -> u64 {
        growth(&self.db, |stats| stats.dead_entries_passed, work)
    }
}

struct Breakpoint {
    readings_to_skip: usize,
    stopped: Sender<()>,
    resume: Receiver<()>,
}

thread_local! {
    static BREAKPOINT: RefCell<Option<Breakpoint>> = const { RefCell::new(None) };
}

fn stop_if_due() {
    let Some(mut breakpoint) = BREAKPOINT.take() else { return };
    if breakpoint.readings_to_skip > 0 {
        breakpoint.readings_to_skip -= 1;
        BREAKPOINT.set(Some(breakpoint));
        return;
    }

    breakpoint.stopped.send(()).unwrap();
    // If the test has failed meanwhile, the thread simply goes on.
    let _ = breakpoint.resume.recv();
}

/// A thread that has read the clock of a [`TimedStore`], and has not yet been given the time.
pub struct StoppedThread<T> {
    thread: JoinHandle<T>,
    resume: Sender<()>,
}

impl<T: Send + 'static> StoppedThread<T> {
    /// Runs `work` up to a reading of the clock. `None` if it ends with fewer readings.
    pub fn after_readings(
        readings_to_skip: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<Self> {
        let (stopped, has_stopped) = mpsc::channel();
        let (resume, is_resumed) = mpsc::channel();
        let thread = thread::spawn(move || {
            BREAKPOINT.set(Some(Breakpoint { readings_to_skip, stopped, resume: is_resumed }));
            let outcome = work();
            BREAKPOINT.set(None);
            outcome
        });

        if has_stopped.recv().is_err() {
            thread.join().unwrap();
            return None;
        }
        Some(Self { thread, resume })
    }

    pub fn finish(self) -> T {
        self.resume.send(()).unwrap();
        self.thread.join().unwrap()
    }
}
