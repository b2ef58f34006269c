//! What the backup commands have in common.

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use serde_json::{Value, json};
use skipstone::Error;
use skipstone::remote::{Backup, Progress, Remote};

use super::args::Writers;
use crate::output::ProgressBar;

impl Writers {
    pub fn connect(&self, url: &str) -> Result<Remote> {
        Ok(Remote::from_url(url)?.single_writer(self.single_writer))
    }
}

/// Adds to an error the flag that gets around it.
pub fn with_advice(error: Error) -> anyhow::Error {
    match error {
        Error::NoConditionalPuts { .. } => anyhow!(
            "{error}; if no two backups or prunes ever run there at once, add --single-writer"
        ),
        _ => error.into(),
    }
}

/// The bar is cleared when the handle is dropped.
pub fn with_progress_bar(remote: Remote, label: &'static str) -> Remote {
    let bar = Mutex::new(TransferBar { label, bar: ProgressBar::hidden(), done_bytes: 0 });
    remote.on_progress(move |progress| bar.lock().show(progress))
}

struct TransferBar {
    label: &'static str,
    bar: ProgressBar,
    done_bytes: u64,
}

impl TransferBar {
    fn show(&mut self, progress: Progress) {
        // Each attempt starts at zero.
        if progress.done_bytes == 0 {
            // The old bar must clear its line before the new one draws on it.
            self.bar = ProgressBar::hidden();
            self.bar = ProgressBar::bytes(self.label, Some(progress.total_bytes));
            self.done_bytes = 0;
        }
        self.bar.advance(progress.done_bytes - self.done_bytes);
        self.done_bytes = progress.done_bytes;
    }
}

pub fn time_of(backup: &Backup) -> String {
    humantime::format_rfc3339_seconds(backup.time).to_string()
}

pub fn to_json(backup: &Backup) -> Value {
    json!({ "id": backup.id, "time": time_of(backup), "bytes": backup.bytes })
}
