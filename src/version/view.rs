//! Everything that a reader needs, reached through one pointer.

use std::sync::Arc;

use super::version::Version;
use crate::base::sequence::Sequence;
use crate::memtable::{Memtable, ReadPoint};
use crate::scan::{Scan, Source};
use crate::tree::Tree;

/// Holding a view keeps its memtables and files. That is all there is to a snapshot, so tables
/// need no sequence numbers and compactions keep no old versions.
#[derive(Clone)]
pub struct View {
    pub active: Arc<Memtable>,
    /// The memtable before, which is full and waits to be flushed.
    pub frozen: Option<Arc<Memtable>>,
    pub version: Arc<Version>,
}

impl View {
    /// The last commit that shows where `in_memtable` is the last of the active memtable. A later
    /// one may have gone to the manifest.
    #[inline]
    pub fn sequence_at(&self, in_memtable: Sequence) -> Sequence {
        in_memtable.max(self.version.sequence())
    }

    /// Newest first.
    pub fn memtables(&self) -> impl Iterator<Item = &Memtable> {
        [Some(&*self.active), self.frozen.as_deref()].into_iter().flatten()
    }

    /// The memtables, each with the point to read it at, given that of the active one.
    pub fn memtables_at(
        &self,
        point: &ReadPoint,
    ) -> impl Iterator<Item = (&Memtable, ReadPoint)> + use<'_> {
        let frozen = self.frozen.as_deref().map(|frozen| (frozen, frozen.now()));
        [(&*self.active, point.clone())].into_iter().chain(frozen)
    }

    /// What the memtables hold of a keyspace, newest first.
    pub fn memtable_sources(
        &self,
        tree: &Tree,
        point: &ReadPoint,
        scan: &Scan,
    ) -> impl Iterator<Item = Source> {
        let memtables = self.memtables_at(point);
        memtables.filter_map(|(memtable, point)| memtable.source(tree.id, &point, scan))
    }

    /// No more than this is needed on disk to flush the memtables.
    pub fn unflushed_bytes(&self) -> u64 {
        self.memtables().map(Memtable::entry_bytes).sum()
    }
}
