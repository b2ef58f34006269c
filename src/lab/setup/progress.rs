//! How far an experiment has come.

use parking_lot::Mutex;

/// Takes a stage's label, its steps that are done, and all its steps.
pub type ProgressCallback = dyn Fn(&str, u64, u64) + Send + Sync;

/// One part of an experiment, such as building a store, which reports its progress.
pub struct Stage<'a> {
    callback: &'a ProgressCallback,
    label: String,
    steps: u64,
    done: Mutex<u64>,
}

impl<'a> Stage<'a> {
    pub fn start(callback: &'a ProgressCallback, label: String, steps: u64) -> Self {
        callback(&label, 0, steps);
        Self { callback, label, steps, done: Mutex::new(0) }
    }

    pub fn advance(&self, steps: u64) {
        // No steps done would look like the start of another stage.
        if steps == 0 {
            return;
        }

        let mut done = self.done.lock();
        *done += steps;
        (self.callback)(&self.label, *done, self.steps);
    }
}
