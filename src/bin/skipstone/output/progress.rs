//! A progress bar on standard error, drawn only if that is a terminal.

use std::io::{self, Read};
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressStyle};

use super::printable;

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// Takes the bars off the terminal while `print` runs.
pub fn aside(print: impl FnOnce()) {
    BARS.suspend(print);
}

/// Clears itself when dropped.
pub struct ProgressBar(indicatif::ProgressBar);

impl ProgressBar {
    /// Counts things, with a bar if their total is known.
    pub fn new(label: &str, total: Option<u64>) -> Self {
        let bar = "{msg} [{bar:30}] {human_pos}/{human_len}, {eta} left";
        Self::styled(label, total, total.map_or("{msg} {spinner} {human_pos}", |_| bar))
    }

    /// Counts bytes, with a bar if their total is known.
    pub fn bytes(label: &str, total: Option<u64>) -> Self {
        let bar = "{msg} [{bar:30}] {bytes}/{total_bytes}, {eta} left";
        Self::styled(label, total, total.map_or("{msg} {spinner} {bytes}", |_| bar))
    }

    /// Shows only that work goes on.
    pub fn spinner(label: &str) -> Self {
        Self::styled(label, None, "{msg} {spinner} {elapsed}")
    }

    /// Draws nothing, for when results go to the same terminal.
    pub fn hidden() -> Self {
        Self(indicatif::ProgressBar::hidden())
    }

    /// Reads the clock, so a loop that is being timed should call it once in many rounds.
    pub fn advance(&self, steps: u64) {
        self.0.inc(steps);
    }

    /// Advances by each byte that is read from `source`.
    pub fn watch(self, source: impl Read) -> impl Read {
        Watched { source, progress: self }
    }

    fn styled(label: &str, total: Option<u64>, template: &str) -> Self {
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        let bar = total
            .map_or_else(indicatif::ProgressBar::no_length, indicatif::ProgressBar::new)
            .with_style(style.progress_chars("=> ").tick_chars("-\\|/ "));
        if !bar.is_hidden() {
            BARS.add(bar.clone());
            bar.set_message(printable(label));
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self(bar)
    }
}

impl Drop for ProgressBar {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

struct Watched<R> {
    source: R,
    progress: ProgressBar,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.source.read(buffer)?;
        match bytes {
            0 => self.progress.0.finish_and_clear(),
            _ => self.progress.advance(bytes as u64),
        }
        Ok(bytes)
    }
}
