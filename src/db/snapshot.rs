//! Reading the store as it was.

use std::fmt;
use std::ops::RangeBounds;
use std::sync::Arc;

use bytes::Bytes;

use crate::entry::Time;
use crate::error::Result;
use crate::key::KeyRange;
use crate::memtable::Moment;
use crate::scan::{Iter, Scan};
use crate::table::Storage;
use crate::tree::{Tree, View};

/// A store as it was at one moment. Later writes do not show, and nothing expires in it.
///
/// It is cheap to take, but it keeps that moment's memtables in memory and its tables on disk,
/// so drop it when it has served.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// db.put("key", "old")?;
/// let snapshot = db.snapshot();
/// db.put("key", "new")?;
/// assert_eq!(snapshot.get("key")?.unwrap(), "old");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Snapshot {
    pub(super) view: Arc<View>,
    pub(super) moment: Moment,
    now: Time,
    storage: Arc<Storage>,
}

impl Snapshot {
    pub(super) fn of(tree: &Tree) -> Self {
        let view = tree.view().clone();
        let (moment, now) = (view.active.now(), tree.config.clock.now());
        Self { view, moment, now, storage: tree.dir.storage.clone() }
    }

    /// The value under `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        let record =
            self.view.get(key.as_ref(), Some(&self.moment), self.storage.tally.local(), |_| {})?;
        Ok(record.and_then(|record| record.into_live_value(|| self.now)))
    }

    /// Whether there is a value under `key`.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.get(key)?.is_some())
    }

    /// The value under each of `keys`, in their order.
    pub fn get_many<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Bytes>>> {
        self.get_many_bytes(&keys.iter().map(K::as_ref).collect::<Vec<_>>())
    }

    /// All entries.
    pub fn iter(&self) -> Iter {
        self.scan(Scan::range(KeyRange::ALL))
    }

    /// The entries whose keys lie in `range`.
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Iter {
        self.scan(Scan::range(KeyRange::from_bounds(&range)))
    }

    /// The entries whose keys start with `prefix`.
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.scan(Scan::prefix(prefix.as_ref()))
    }

    fn get_many_bytes(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        let mut values: Vec<_> = keys.iter().map(|_| None).collect();
        for (index, record) in self.view.get_many(keys, &self.moment, self.storage.tally.local())? {
            values[index] = record.into_live_value(|| self.now);
        }
        Ok(values)
    }

    fn scan(&self, scan: Scan) -> Iter {
        let (view, moment) = (self.view.clone(), self.moment.clone());
        Iter::new(scan, self.now, move |scan| view.sources(&moment, scan))
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").finish_non_exhaustive()
    }
}
