//! Keeps the manifest up to date: by appending where it can, and by writing it anew where it must.

use super::delta::Delta;
use super::file::{encode_edits, encode_file, encode_slot};
use super::records::LogPosition;
use crate::base::error::Result;
use crate::storage::{StoreDir, random_number};
use crate::version::edit::Transition;
use crate::version::version::Version;

/// The manifest of a store with no more tables and keyspaces than this is always written anew. It
/// is hardly larger than an appended record, and so takes no more space than it has to.
const SMALL_STORE_ENTRIES: u64 = 8;

pub struct ManifestWriter {
    log_start: LogPosition,
    /// `None` unless the file may be appended to. That takes a file which this process has written,
    /// has not sealed, and has never failed to write to.
    tail: Option<Tail>,
    /// Whether a clean close has to write the manifest, even if the log is as it was.
    needs_sealing: bool,
}

/// The end of a manifest that may be appended to.
struct Tail {
    salt: u32,
    file_bytes: u64,
    /// What the records after the snapshot list, together.
    appended_entries: u64,
}

impl ManifestWriter {
    /// For a manifest that is there already, and whose logs start at `log_start`.
    pub fn new(log_start: LogPosition) -> Self {
        Self { log_start, tail: None, needs_sealing: false }
    }

    pub fn log_start(&self) -> LogPosition {
        self.log_start
    }

    pub fn needs_sealing(&self) -> bool {
        self.needs_sealing
    }

    /// Makes `transition` durable. After a shortage, the manifest says what it said before.
    pub fn commit(&mut self, dir: &StoreDir, transition: &Transition) -> Result<()> {
        let version = &transition.version;
        let new_log_start = transition.next_log.map(|log| LogPosition { log, sealed_bytes: 0 });
        let log_start = new_log_start.unwrap_or(self.log_start);
        let totals = version.totals();
        if totals.tables + totals.keyspaces <= SMALL_STORE_ENTRIES {
            return self.seal(dir, version, log_start);
        }

        let mut delta = Delta::of_changes(dir, version, &transition.changes);
        delta.log_start = new_log_start;
        let snapshot_entries = totals.keyspaces + totals.tables + totals.value_files;
        // The tail is put back only after a success, so that a failure is followed by a new file.
        let tail = match self.tail.take() {
            Some(tail) if tail.appended_entries + delta.entries() <= snapshot_entries => {
                if transition.names_new_files() {
                    dir.sync_names()?;
                }
                append(dir, tail, &delta)?
            }
            _ => write_unsealed(dir, version, log_start)?,
        };

        *self = Self { log_start, tail: Some(tail), needs_sealing: true };
        Ok(())
    }

    /// Writes the manifest anew, as a snapshot that nothing may follow.
    pub fn seal(
        &mut self,
        dir: &StoreDir,
        version: &Version,
        log_start: LogPosition,
    ) -> Result<()> {
        self.tail = None;
        write_sealed(dir, version, log_start)?;
        *self = Self::new(log_start);
        Ok(())
    }

    /// Notes that the version has settings which the manifest lacks. Whatever is written next is a
    /// snapshot, and so records them.
    pub fn note_unsaved_settings(&mut self) {
        self.tail = None;
        self.needs_sealing = true;
    }
}

/// Makes a sealed snapshot of `version` the manifest of `dir`. The same version gives the same bytes.
pub fn write_sealed(dir: &StoreDir, version: &Version, log_start: LogPosition) -> Result<()> {
    let snapshot = Delta::snapshot(dir, version, log_start);
    dir.replace_manifest(&encode_file(&snapshot.encode(), None))
}

fn write_unsealed(dir: &StoreDir, version: &Version, log_start: LogPosition) -> Result<Tail> {
    // A torn tail may show the pages of an earlier manifest. Under a new salt, their records fail.
    let salt = random_number() as u32;
    let snapshot = Delta { salt: Some(salt), ..Delta::snapshot(dir, version, log_start) };
    let contents = encode_file(&snapshot.encode(), Some(salt));
    dir.replace_manifest(&contents)?;
    Ok(Tail { salt, file_bytes: contents.len() as u64, appended_entries: 0 })
}

fn append(dir: &StoreDir, tail: Tail, delta: &Delta) -> Result<Tail> {
    let record = encode_edits(&delta.encode(), tail.salt, tail.file_bytes);
    let file_bytes = tail.file_bytes + record.len() as u64;
    dir.append_to_manifest(&record, tail.file_bytes, &encode_slot(file_bytes, tail.salt))?;

    let appended_entries = tail.appended_entries + delta.entries();
    Ok(Tail { salt: tail.salt, file_bytes, appended_entries })
}
