//! Takes hold of the files that a manifest names, even while a writer replaces them.

use std::sync::Arc;

use super::logs::Logs;
use super::tables::{OpenFiles, open_file};
use crate::base::error::{Error, Result};
use crate::storage::KeyspaceStorage;
use crate::storage::names::FileName;
use crate::version::manifest::Manifest;

/// Each attempt takes far less time than a writer needs to replace a file.
const MAX_ATTEMPTS: usize = 100;

pub struct LiveFiles {
    pub manifest: Manifest,
    /// Empty for the directory's owner, who can open each file when it is needed.
    pub files: OpenFiles,
    pub logs: Result<Logs>,
}

impl LiveFiles {
    /// Reads the manifest, and opens its logs and all its files.
    pub fn take(storage: &Arc<KeyspaceStorage>) -> Result<Self> {
        Self::take_only(storage, |_| true)
    }

    /// Reads the manifest, and opens its logs and the files whose numbers are wanted. If one of them
    /// is reported missing, no writer has removed it: the manifest still named it afterwards.
    pub fn take_only(
        storage: &Arc<KeyspaceStorage>,
        is_wanted: impl Fn(u64) -> bool,
    ) -> Result<Self> {
        let dir = storage.dir();
        let mut manifest = Manifest::read(dir)?;
        let mut files = OpenFiles::new();
        for _ in 0..MAX_ATTEMPTS {
            let mut logs = Logs::open(dir, &manifest);
            if storage.owns_files() {
                return Ok(Self { manifest, files, logs });
            }

            // Files never change, so each attempt opens only what the one before did not.
            let mut earlier_files = std::mem::take(&mut files);
            for (number, name) in manifest.files().filter(|(number, _)| is_wanted(*number)) {
                let file = match earlier_files.remove(&number) {
                    Some(Ok(file)) => Ok(file),
                    _ => open_file(storage, name),
                };
                files.insert(number, file);
            }

            let latest = Manifest::read(dir)?;
            let has_all_logs = match &mut logs {
                Ok(logs) => logs.compare_with(&latest),
                Err(_) => false,
            };
            let is_complete = has_all_logs && files.values().all(Result::is_ok);
            if is_complete || latest == manifest {
                return Ok(Self { manifest, files, logs });
            }
            manifest = latest;
        }
        Err(Error::stale(dir.path_of(FileName::Manifest.text())))
    }
}
