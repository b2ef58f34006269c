//! A handle on one keyspace of an open store.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::handle::Handle;
use super::read::keyspace_scan::KeyspaceScan;
use super::read::methods::Reads;
use super::read::state::StoreState;
use crate::base::entry::{Record, Time};
use crate::base::error::Result;
use crate::base::key::{KeyRange, check_sizes};
use crate::base::sequence::Sequence;
use crate::base::stats::Stats;
use crate::engine::{Change, Engine};
use crate::memtable::Wanted;
use crate::scan::Iter;
use crate::table::TableInfo;
use crate::tree::{KeyspaceRef, Tree};
use crate::version::View;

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
        self.engine.clock().now()
    }

    pub(crate) fn state(&self) -> StoreState {
        StoreState::current(&self.engine.versions)
    }

    /// What `put` and `delete` come to. It is not generic, so that it is compiled once, here.
    pub(super) fn write_one(&self, key: &[u8], change: Change<'_>) -> Result<()> {
        check_sizes(key, change.value())?;

        let mut writer = self.engine.begin_write(change.size(key))?;
        writer.commit_one(&self.id, key, change)
    }

    pub(super) fn swap(
        &self,
        key: &[u8],
        expected: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool> {
        let change = match new {
            Some(value) => Change::Put { value, ttl: None },
            None => Change::Delete,
        };
        check_sizes(key, change.value())?;

        let mut writer = self.engine.lock_writer()?;
        if !writer.is_admitted(change.size(key)) {
            // A swap that fails needs no space, and so works on a full disk.
            if self.current_value(key, expected, || self.now())?.as_deref() != expected {
                return Ok(false);
            }
            writer = self.engine.admit(writer, change.size(key))?;
        }

        // If the value can expire, it does not do so between the comparison and the commit.
        let mut hold = None;
        let held_time = || hold.insert(self.engine.clock().hold(None)).time;
        if self.current_value(key, expected, held_time)?.as_deref() != expected {
            return Ok(false);
        }
        writer.commit_one(&self.id, key, change)?;
        Ok(true)
    }

    /// As much of the value under `key` as a comparison with `expected` needs.
    fn current_value(
        &self,
        key: &[u8],
        expected: Option<&[u8]>,
        now: impl FnOnce() -> Time,
    ) -> Result<Option<Bytes>> {
        let wanted = if expected.is_some() { Wanted::Value } else { Wanted::Presence };
        let view = self.engine.versions.view();
        let tree = view.version.tree(&self.id)?;
        let record = view.get_latest(tree, key, wanted)?;
        tree.value_in(record, wanted, now)
    }

    /// The value of a record that is a deletion, can expire, or points into a value file. It was
    /// found in `view`, after `last_commit`.
    #[inline(never)]
    fn resolve(
        &self,
        record: Record,
        key: &[u8],
        wanted: Wanted,
        view: &Arc<View>,
        last_commit: Sequence,
    ) -> Result<Option<Bytes>> {
        let can_expire = record.expiry().is_some();
        let tree = view.version.tree(&self.id)?;
        let value = tree.value_in(Some(record), wanted, || self.now())?;

        // The clock was read after the record, and the key may have been renewed in between.
        if value.is_none() && can_expire && !self.engine.versions.is_at(view, last_commit) {
            return self.state().get(&self.id, key, wanted, |_| {});
        }
        Ok(value)
    }
}

impl Reads for Keyspace {
    /// One key needs no snapshot, and so touches no shared count.
    fn read_one(&self, key: &[u8], wanted: Wanted) -> Result<Option<Bytes>> {
        let view = self.engine.versions.view();
        // Only a record that has expired needs this, but it must be read before the record is.
        let last_commit = view.active.sequence();
        let tree = view.version.tree(&self.id)?;

        let Some(record) = view.get_latest(tree, key, wanted)? else { return Ok(None) };
        match record.into_plain_value() {
            Ok(value) => Ok(Some(value)),
            Err(record) => self.resolve(record, key, wanted, &view, last_commit),
        }
    }

    fn read_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        self.state().get_many(&self.id, keys, |_| {})
    }

    fn scan(&self, range: KeyRange) -> Iter {
        KeyspaceScan::iter(&self.state(), &self.id, range, None)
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
