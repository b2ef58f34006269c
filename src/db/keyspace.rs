//! A handle on one keyspace of an open store.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::handle::Handle;
use super::read::Reads;
use super::state::{KeyspaceState, State};
use crate::base::entry::Time;
use crate::base::error::Result;
use crate::base::key::{KeyRange, check_sizes};
use crate::base::stats::Stats;
use crate::engine::Engine;
use crate::memtable::Wanted;
use crate::scan::{Iter, Scan};
use crate::table::TableInfo;
use crate::tree::{KeyspaceRef, Tree};

/// A set of keys of its own within a store, from [`Db::keyspace`](crate::Db::keyspace).
///
/// It has the methods that a [`Db`](crate::Db) has for its default keyspace. It is cheap to clone,
/// and keeps the store open. Once the keyspace is dropped, it gives
/// [`Error::KeyspaceDropped`](crate::Error::KeyspaceDropped).
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let users = db.keyspace("users")?;
/// users.put("ada", "1815")?;
/// assert!(users.contains("ada")? && !db.contains("ada")?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Keyspace {
    /// The handle's own, one pointer closer.
    pub(super) engine: Arc<Engine>,
    pub(super) handle: Arc<Handle>,
    pub(super) id: KeyspaceRef,
}

/// A live table, and where it stands in its store.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableSummary {
    /// The name of its keyspace, which is empty for the default one.
    pub keyspace: String,
    /// Its level: from 0, where new tables arrive, to 6, which holds most of a keyspace.
    pub level: usize,
    /// Its sorted run, counted from 0 for its keyspace's newest.
    pub run: usize,
    /// Its size, contents and filter.
    pub info: TableInfo,
}

impl Keyspace {
    /// Its name, which is empty for the default keyspace.
    pub fn name(&self) -> &str {
        self.id.name()
    }

    /// The reads and writes of its own files since the store was opened, and what they hold now.
    /// What keyspaces share, such as the log, the memtables and the cache, is 0 here.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats::default();
        if let Ok(tree) = self.engine.versions.view().version.tree(&self.id) {
            tree.counters.add_to(&mut stats);
            tree.add_to(&mut stats);
        }
        stats
    }

    /// Its live tables: the newest run first, and in key order within a run.
    pub fn tables(&self) -> Vec<TableSummary> {
        self.engine
            .versions
            .version()
            .tree(&self.id)
            .map(|tree| summaries(tree).collect())
            .unwrap_or_default()
    }

    /// Does for this keyspace what [`Db::compact`](crate::Db::compact) does for all.
    pub fn compact(&self) -> Result<()> {
        self.engine.flush()?;
        self.engine.compact(&self.id)
    }

    pub(super) fn now(&self) -> Time {
        self.engine.versions.config.clock.now()
    }

    pub(crate) fn state(&self) -> State {
        State::at(&self.engine.versions, self.now())
    }

    /// Puts `value`, or with none deletes. Not generic, so that it is compiled once, here.
    pub(super) fn write_one(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        expiry: Option<Time>,
    ) -> Result<()> {
        check_sizes(key, value.unwrap_or_default())?;
        self.engine.lock_writer()?.commit_one(&self.id, key, value, expiry)
    }

    pub(super) fn swap(
        &self,
        key: &[u8],
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        check_sizes(key, new.unwrap_or_default())?;
        let (now, wanted) = (self.now(), expected.map_or(Wanted::Presence, |_| Wanted::Value));
        let mut writing = self.engine.lock_writer()?;
        if self.read_at_present(key, wanted, || now)?.as_deref() != expected {
            return Ok(false);
        }
        writing.commit_one(&self.id, key, new, None).map(|()| true)
    }

    /// One key needs no snapshot, and so touches no shared count.
    #[inline]
    fn read_at_present(
        &self,
        key: &[u8],
        wanted: Wanted,
        now: impl FnOnce() -> Time,
    ) -> Result<Option<Bytes>> {
        let view = self.engine.versions.view();
        let tree = view.version.tree(&self.id)?;
        tree.value_in(view.get(tree, key, None, wanted, |_| {})?, wanted, now)
    }
}

impl Reads for Keyspace {
    fn read_one(&self, key: &[u8], wanted: Wanted) -> Result<Option<Bytes>> {
        self.read_at_present(key, wanted, || self.now())
    }

    fn read_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        self.state().get_many(&self.id, keys, |_| {})
    }

    fn scan(&self, range: KeyRange) -> Iter {
        let state = self.state();
        Iter::new(Scan::range(range), state.now, KeyspaceState { state, keyspace: self.id.clone() })
    }
}

pub(super) fn summaries(tree: &Tree) -> impl Iterator<Item = TableSummary> {
    tree.runs.iter().enumerate().flat_map(move |(at, run)| {
        run.tables.iter().map(move |table| TableSummary {
            keyspace: tree.keyspace.record.name.to_string(),
            level: run.level,
            run: at,
            info: table.reader.info(),
        })
    })
}

impl fmt::Debug for Keyspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyspace").field("name", &self.name()).finish_non_exhaustive()
    }
}
