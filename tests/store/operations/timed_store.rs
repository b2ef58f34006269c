//! A store whose time the test sets.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use skipstone::Db;
use tempfile::{TempDir, tempdir};

use crate::bare;

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// It has no thread of its own, and its time starts at 0.
#[derive(Clone)]
pub struct TimedStore {
    pub db: Db,
    time: Arc<AtomicU64>,
    _dir: Arc<TempDir>,
}

impl TimedStore {
    pub fn new() -> Self {
        let time = Arc::new(AtomicU64::new(0));
        let shown = time.clone();
        let clock = move || {
            interrupt_if_due();
            UNIX_EPOCH + seconds(shown.load(SeqCst))
        };

        let dir = tempdir().unwrap();
        let options = bare(1 << 20).background_threads(0);
        let db = options.clock(clock).open(&dir).unwrap();
        Self { db, time, _dir: Arc::new(dir) }
    }

    pub fn set_time(&self, seconds: u64) {
        self.time.store(seconds, SeqCst);
    }

    /// Runs `action` within a reading of the clock by this thread, after so many others.
    pub fn interrupt_after(&self, readings: usize, action: impl FnOnce(&Self) + 'static) {
        let store = self.clone();
        let action = Box::new(move || action(&store));
        INTERRUPTION.set(Some(Interruption { readings_to_skip: readings, action }));
    }

    pub fn cancel_interruption(&self) {
        drop(INTERRUPTION.take());
    }
}

struct Interruption {
    readings_to_skip: usize,
    action: Box<dyn FnOnce()>,
}

thread_local! {
    static INTERRUPTION: RefCell<Option<Interruption>> = const { RefCell::new(None) };
}

fn interrupt_if_due() {
    let Some(mut interruption) = INTERRUPTION.take() else { return };
    if interruption.readings_to_skip > 0 {
        interruption.readings_to_skip -= 1;
        INTERRUPTION.set(Some(interruption));
    } else {
        (interruption.action)();
    }
}
