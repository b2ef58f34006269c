//! A state of the whole store that existed: the commits up to one, and a time.

use std::sync::Arc;

use bytes::Bytes;

use crate::base::entry::{Record, Time};
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::size::SizeEstimate;
use crate::memtable::{ReadPoint, Wanted};
use crate::scan::TombstoneSpans;
use crate::tree::{Found, KeyspaceRef, Tree};
use crate::version::{VersionSet, View};

/// How often a reader tries to read the clock between two commits.
const MAX_ATTEMPTS: usize = 3;

#[derive(Clone)]
pub struct StoreState {
    pub view: Arc<View>,
    pub point: ReadPoint,
    pub now: Time,
    /// The view may lack entries that were live before this time.
    pub purged_through: Time,
    pub spans: TombstoneSpans,
}

impl StoreState {
    /// The time is read while no commit and no compaction comes in between. With an earlier one, a
    /// key could show beside a write that was made because it had expired. With a later one, a
    /// key could be gone although it was renewed in time.
    pub fn current(versions: &VersionSet) -> Self {
        let clock = &versions.config.clock;

        for _ in 0..MAX_ATTEMPTS {
            let view = Arc::clone(&versions.view());
            let point = view.active.now();
            let now = clock.now();
            if versions.is_at(&view, point.sequence) {
                return Self::new(versions, view, point, now);
            }
        }

        // A user's clock may take longer to read than a commit does. The earlier time is the
        // lesser evil: it loses no key.
        let now = clock.now();
        let (view, point) = versions.snapshot();
        Self::new(versions, view, point, now)
    }

    #[inline]
    fn new(versions: &VersionSet, view: Arc<View>, point: ReadPoint, now: Time) -> Self {
        let purged_through = versions.config.clock.purged_through();
        Self { spans: view.active.spans(), view, point, now, purged_through }
    }

    /// The last commit that shows.
    pub fn sequence(&self) -> Sequence {
        self.view.sequence_at(self.point.sequence)
    }

    /// `None` if the keyspace was made later, and so is empty here.
    #[inline]
    pub fn tree(&self, keyspace: &KeyspaceRef) -> Result<Option<&Arc<Tree>>> {
        let version = &self.view.version;
        if keyspace.id >= version.next_keyspace() && version.is_of(keyspace) {
            return Ok(None);
        }
        version.tree(keyspace).map(Some)
    }

    /// The value under `key`. `note` is told of the record that holds it.
    pub fn get(
        &self,
        keyspace: &KeyspaceRef,
        key: &[u8],
        wanted: Wanted,
        note: impl FnOnce(&Record),
    ) -> Result<Option<Bytes>> {
        let Some(tree) = self.tree(keyspace)? else { return Ok(None) };
        let record = self.view.get(tree, key, Some(&self.point), wanted, |_| {})?;
        if let Some(record) = &record {
            note(record);
        }
        tree.value_in(record, wanted, || self.now)
    }

    pub fn get_many(
        &self,
        keyspace: &KeyspaceRef,
        keys: &[&[u8]],
        mut note: impl FnMut(&Record),
    ) -> Result<Vec<Option<Bytes>>> {
        let mut values = vec![None; keys.len()];
        let Some(tree) = self.tree(keyspace)? else { return Ok(values) };

        // Where reads can overlap, the large values are put off and then fetched together.
        let mut pointers = Vec::new();
        for Found { index, record } in self.view.get_many(tree, keys, &self.point)? {
            note(&record);
            let is_put_off = record.is_pointer() && tree.keyspace.storage.overlaps_reads();
            if !is_put_off {
                values[index] = tree.value_in(Some(record), Wanted::Value, || self.now)?;
            } else if let Some(pointer) = record.into_live_value(|| self.now) {
                pointers.push((index, pointer));
            }
        }

        // This replaces each pointer with the value that it points to.
        tree.follow_together(pointers.iter_mut().map(|(_, pointer)| pointer))?;
        for (index, value) in pointers {
            values[index] = Some(value);
        }
        Ok(values)
    }

    /// The live keys of `range`, and their bytes.
    pub fn estimate(&self, keyspace: &KeyspaceRef, range: &KeyRange) -> Result<SizeEstimate> {
        match self.tree(keyspace)? {
            Some(tree) if !range.is_empty() => {
                Ok(self.view.estimate(tree, range, &self.point, self.now))
            }
            _ => Ok(SizeEstimate::default()),
        }
    }
}
