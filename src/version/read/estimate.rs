//! How many live keys a range of a view holds, and their bytes.

use crate::base::entry::Time;
use crate::base::key::KeyRange;
use crate::base::size::SizeEstimate;
use crate::filter::KeyHash;
use crate::memtable::{Memtable, ReadPoint, Wanted};
use crate::tree::Tree;
use crate::version::view::View;

impl View {
    /// Estimates the live keys of `range` at `point`, and their bytes as they are stored.
    pub fn estimate(
        &self,
        tree: &Tree,
        range: &KeyRange,
        point: &ReadPoint,
        now: Time,
    ) -> SizeEstimate {
        let memtables: Vec<_> = self.memtables_at(point).collect();
        let mut total = SizeEstimate::default();
        for (index, (memtable, point)) in memtables.iter().enumerate() {
            let is_superseded = |key: &[u8]| any_has(&memtables[..index], tree, key);
            total += memtable.estimate(tree.id, range, point, now, is_superseded);
        }

        total += tree.estimate(range, now, |key| any_has(&memtables, tree, key));
        total
    }
}

/// Whether any of `memtables` has a value or a deletion for `key`.
fn any_has(memtables: &[(&Memtable, ReadPoint)], tree: &Tree, key: &[u8]) -> bool {
    let hash = KeyHash::of(key);
    memtables.iter().any(|(memtable, point)| {
        memtable.get(tree.id, key, hash, Some(point), Wanted::Presence).is_some()
    })
}
