//! A point in a memtable's history, always between two batches.

use std::sync::Arc;

use super::list::Node;
use crate::base::key::KeyRange;
use crate::base::writes::KeyspaceId;
use crate::scan::Deletions;

#[derive(Clone, Default)]
pub struct ReadPoint {
    /// The last write that shows. The numbers go on from one memtable to the next.
    pub sequence: u64,
    pub(super) deletions: AllDeletions,
}

/// The range deletions of each keyspace that has any, by id.
#[derive(Clone, Default)]
pub struct AllDeletions(Option<Arc<Vec<(KeyspaceId, Deletions)>>>);

impl AllDeletions {
    #[inline]
    pub fn of(&self, keyspace: KeyspaceId) -> &Deletions {
        let found = self.0.as_deref().and_then(|all| {
            all.binary_search_by_key(&keyspace, |(id, _)| *id).ok().map(|at| &all[at].1)
        });
        found.unwrap_or(const { &Deletions::NONE })
    }

    pub fn push(&mut self, keyspace: KeyspaceId, range: KeyRange, sequence: u64) {
        let all = Arc::make_mut(self.0.get_or_insert_default());
        let at = all.binary_search_by_key(&keyspace, |(id, _)| *id).unwrap_or_else(|at| {
            all.insert(at, (keyspace, Deletions::NONE));
            at
        });
        all[at].1.push(range, sequence);
    }
}

/// Whether a later range deletion covers `node`.
#[inline]
pub fn is_hidden(node: Node<'_>, deletions: &Deletions) -> bool {
    deletions.covering(node.key()).is_some_and(|deletion| deletion.sequence > node.sequence())
}
