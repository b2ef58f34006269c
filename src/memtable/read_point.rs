//! A point in a memtable's history, always between two commits.

use rpds::RedBlackTreeMapSync;

use super::list::Node;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::KeyspaceId;
use crate::scan::Deletions;

#[derive(Clone, Default)]
pub struct ReadPoint {
    /// The last commit that shows.
    pub sequence: Sequence,
    pub(super) deletions: RangeDeletions,
}

/// The range deletions of each keyspace that has any. It is cheap to clone.
#[derive(Clone, Default)]
pub struct RangeDeletions(RedBlackTreeMapSync<KeyspaceId, Deletions>);

impl RangeDeletions {
    #[inline]
    pub fn of(&self, keyspace: KeyspaceId) -> &Deletions {
        self.0.get(&keyspace).unwrap_or(const { &Deletions::NONE })
    }

    pub fn keyspaces(&self) -> impl Iterator<Item = KeyspaceId> {
        self.0.keys().copied()
    }

    pub fn push(&mut self, keyspace: KeyspaceId, range: KeyRange, sequence: Sequence) {
        if !self.0.contains_key(&keyspace) {
            self.0.insert_mut(keyspace, Deletions::NONE);
        }
        if let Some(deletions) = self.0.get_mut(&keyspace) {
            deletions.push(range, sequence);
        }
    }
}

/// Whether a range deletion of a later commit covers `node`.
#[inline]
pub fn is_hidden(node: Node<'_>, deletions: &Deletions) -> bool {
    deletions.covering(node.key()).is_some_and(|deletion| deletion.sequence > node.sequence())
}
