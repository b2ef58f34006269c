//! Everything that a reader needs, reached through one pointer.

use std::sync::Arc;

use super::version::Version;
use crate::memtable::{Memtable, Moment};
use crate::scan::{Scan, Source};

/// Holding a view keeps its memtables and table files. That is all there is to a snapshot, so
/// tables need no sequence numbers and compactions keep no old versions.
pub struct View {
    pub active: Arc<Memtable>,
    /// The memtable before, which is full and waits to be flushed.
    pub frozen: Option<Arc<Memtable>>,
    pub version: Arc<Version>,
}

impl View {
    /// Newest first.
    pub fn memtables(&self) -> impl Iterator<Item = &Memtable> {
        [Some(&*self.active), self.frozen.as_deref()].into_iter().flatten()
    }

    /// The memtables, each with the moment to read it at, given that of the active one.
    pub fn memtables_at(&self, moment: &Moment) -> impl Iterator<Item = (&Memtable, Moment)> {
        let frozen = self.frozen.as_deref().map(|frozen| (frozen, frozen.now()));
        [(&*self.active, moment.clone())].into_iter().chain(frozen)
    }

    /// What a scan must merge, newest first.
    pub fn sources(&self, moment: &Moment, scan: &Scan) -> Vec<Source> {
        let memtables = self.memtables_at(moment).filter(|(memtable, _)| !memtable.is_empty());
        let memtables = memtables.map(|(memtable, moment)| memtable.source(&moment, scan));
        let runs = self.version.runs.iter().filter_map(|run| run.source_unless_empty(scan));
        memtables.chain(runs).collect()
    }
}
