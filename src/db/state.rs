//! A state of the whole store that existed, and the one path by which it is read.

use std::sync::Arc;

use bytes::Bytes;

use crate::base::entry::{Record, Time};
use crate::base::error::Result;
use crate::base::key::{End, KeyRange};
use crate::memtable::{Horizon, ReadPoint, Wanted};
use crate::scan::{Direction, Origin, Scan, Source};
use crate::storage::CachePriority;
use crate::tree::{Found, KeyspaceRef, Tree};
use crate::version::{VersionSet, View};

#[derive(Clone)]
pub struct State {
    pub view: Arc<View>,
    pub point: ReadPoint,
    pub now: Time,
}

impl State {
    pub fn at(versions: &VersionSet, now: Time) -> Self {
        let (view, point) = versions.snapshot();
        Self { view, point, now }
    }

    /// `None` if the keyspace was made later, and so is empty here.
    #[inline]
    pub fn tree(&self, keyspace: &KeyspaceRef) -> Result<Option<&Tree>> {
        let version = &self.view.version;
        if keyspace.id >= version.next_keyspace && version.is_of(keyspace) {
            return Ok(None);
        }
        version.tree(keyspace).map(|tree| Some(&**tree))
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
        let record = self.view.get(tree, key, Some(&self.point), wanted, |_| {})?.inspect(note);
        tree.value_in(record, wanted, || self.now)
    }

    pub fn get_many(
        &self,
        keyspace: &KeyspaceRef,
        keys: &[&[u8]],
        mut note: impl FnMut(&Record),
    ) -> Result<Vec<Option<Bytes>>> {
        let mut values: Vec<_> = keys.iter().map(|_| None).collect();
        let Some(tree) = self.tree(keyspace)? else { return Ok(values) };
        let mut pointers = Vec::new();
        for Found { index, record } in self.view.get_many(tree, keys, &self.point)? {
            note(&record);
            if record.is_pointer() && tree.keyspace.storage.overlaps_reads() {
                pointers
                    .extend(record.into_live_value(|| self.now).map(|pointer| (index, pointer)));
            } else {
                values[index] = tree.value_in(Some(record), Wanted::Value, || self.now)?;
            }
        }
        tree.follow_together(pointers.iter_mut().map(|(_, pointer)| pointer))?;
        pointers.into_iter().for_each(|(index, value)| values[index] = Some(value));
        Ok(values)
    }

    /// The live keys of `range`, and their bytes.
    pub fn estimate(&self, keyspace: &KeyspaceRef, range: &KeyRange) -> Result<[u64; 2]> {
        let tree = self.tree(keyspace)?.filter(|_| !range.is_empty());
        let estimate = tree.map(|tree| self.view.estimate(tree, range, &self.point, self.now));
        let estimate = estimate.unwrap_or_default();
        Ok([estimate.keys.round() as u64, estimate.bytes.round() as u64])
    }
}

/// One keyspace of a state.
#[derive(Clone)]
pub struct KeyspaceState {
    pub state: State,
    pub keyspace: KeyspaceRef,
}

impl KeyspaceState {
    fn horizon(&self, time: Time) -> Horizon {
        let loads = self.state.tree(&self.keyspace).ok().flatten().map_or(0, |tree| tree.loads);
        Horizon { sequence: self.state.point.sequence, loads, time }
    }
}

impl Origin for KeyspaceState {
    fn sources(&self, scan: &Scan) -> Result<Vec<Source>> {
        let State { view, point, .. } = &self.state;
        Ok(self
            .state
            .tree(&self.keyspace)?
            .map_or(Vec::new(), |tree| view.sources(tree, point, scan)))
    }

    fn read_value(&self, pointer: &[u8]) -> Result<Bytes> {
        self.state.view.version.tree(&self.keyspace)?.read_value(pointer, CachePriority::Scan)
    }

    fn jump(&self, key: &[u8], direction: Direction) -> Option<End> {
        self.state.view.active.jump(self.keyspace.id, key, direction, self.horizon(self.state.now))
    }

    fn note_dead(&self, count: usize) {
        if let Ok(Some(tree)) = self.state.tree(&self.keyspace) {
            tree.counters.local().dead_entries_passed.add(count as u64);
        }
    }

    fn note_gap(&self, range: &KeyRange, has_expired: bool) {
        let since = self.horizon(if has_expired { self.state.now } else { 0 });
        self.state.view.active.learn_gap(self.keyspace.id, range, since, self.state.now);
    }
}
