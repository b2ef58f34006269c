//! Shows each stage of an experiment as a progress bar.

use parking_lot::Mutex;
use skipstone::lab::Experiment;

use crate::output::ProgressBar;

pub fn show_progress(experiment: Experiment) -> Experiment {
    let stage = Mutex::new(StageBar { bar: ProgressBar::hidden(), steps_shown: 0 });
    experiment.on_progress(move |label, done, steps| stage.lock().update(label, done, steps))
}

/// The bar of the current stage.
struct StageBar {
    bar: ProgressBar,
    steps_shown: u64,
}

impl StageBar {
    /// A stage starts with no steps `done`.
    fn update(&mut self, label: &str, done: u64, steps: u64) {
        if done == 0 {
            // The old bar must clear its line before the new one draws on it.
            self.bar = ProgressBar::hidden();
            self.bar = ProgressBar::new(label, Some(steps));
            self.steps_shown = 0;
        }

        self.bar.advance(done - self.steps_shown);
        self.steps_shown = done;
    }
}
