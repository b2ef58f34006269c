//! A progress bar on standard error, drawn only if that is a terminal.

use std::io::{self, Read};
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressStyle};

use super::escape::printable;

const TICK: Duration = Duration::from_millis(200);

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Takes the bars off the terminal while `print` runs.
pub fn with_bars_hidden(print: impl FnOnce()) {
    BARS.suspend(print);
}

/// Shows how far some work has come, and clears itself when dropped.
pub struct ProgressBar {
    bar: indicatif::ProgressBar,
}

impl ProgressBar {
    /// Counts things, with a bar if their total is known.
    pub fn new(label: &str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{msg} [{bar:30}] {human_pos}/{human_len}, {eta} left",
            None => "{msg} {spinner} {human_pos}",
        };
        Self::styled(label, total, template)
    }

    /// Counts bytes, with a bar if their total is known.
    pub fn bytes(label: &str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{msg} [{bar:30}] {bytes}/{total_bytes}, {eta} left",
            None => "{msg} {spinner} {bytes}",
        };
        Self::styled(label, total, template)
    }

    /// Shows only that work goes on.
    pub fn spinner(label: &str) -> Self {
        Self::styled(label, None, "{msg} {spinner} {elapsed}")
    }

    /// Draws nothing, for when results go to the same terminal.
    pub fn hidden() -> Self {
        Self { bar: indicatif::ProgressBar::hidden() }
    }

    /// Reads the clock, so a loop that is being timed should call it once in many rounds.
    pub fn advance(&self, steps: u64) {
        self.bar.inc(steps);
    }

    /// Wraps `source` in a reader that advances the bar by each byte.
    pub fn watch(self, source: impl Read) -> impl Read {
        ProgressReader { source, progress: self }
    }

    fn styled(label: &str, total: Option<u64>, template: &str) -> Self {
        let style = ProgressStyle::with_template(template)
            .expect("the templates are valid")
            .progress_chars("=> ")
            .tick_chars("-\\|/ ");
        let bar = match total {
            Some(total) => indicatif::ProgressBar::new(total),
            None => indicatif::ProgressBar::no_length(),
        };
        bar.set_style(style);

        if !bar.is_hidden() {
            BARS.add(bar.clone());
            bar.set_message(printable(label));
            bar.enable_steady_tick(TICK);
        }
        Self { bar }
    }

    fn clear(&self) {
        self.bar.finish_and_clear();
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        self.clear();
    }
}

struct ProgressReader<R> {
    source: R,
    progress: ProgressBar,
}

impl<R: Read> Read for ProgressReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.source.read(buffer)?;
        if bytes == 0 {
            self.progress.clear();
        } else {
            self.progress.advance(bytes as u64);
        }
        Ok(bytes)
    }
}
