//! How far an experiment has come.

use parking_lot::Mutex;

pub type OnProgress = dyn Fn(&str, u64, u64) + Send + Sync;

/// One stretch of an experiment, whose progress is told.
pub struct Stage<'a> {
    tell: &'a OnProgress,
    label: String,
    steps: u64,
    done: Mutex<u64>,
}

impl<'a> Stage<'a> {
    pub fn start(tell: &'a OnProgress, label: String, steps: u64) -> Self {
        tell(&label, 0, steps);
        Self { tell, label, steps, done: Mutex::new(0) }
    }

    pub fn advance(&self, steps: u64) {
        // No steps done would look like the start of another stage.
        if steps == 0 {
            return;
        }
        let mut done = self.done.lock();
        *done += steps;
        (self.tell)(&self.label, *done, self.steps);
    }
}
