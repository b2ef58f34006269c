//! Reading the store as it is now.

use std::ops::RangeBounds;

use bytes::Bytes;

use super::{Db, Snapshot};
use crate::error::Result;
use crate::scan::Iter;

impl Db {
    /// The value under `key`. A key that is absent rarely costs a read.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Bytes>> {
        self.get_bytes(key.as_ref())
    }

    /// Whether there is a value under `key`.
    pub fn contains(&self, key: impl AsRef<[u8]>) -> Result<bool> {
        Ok(self.get(key)?.is_some())
    }

    /// The value under each of `keys`, in their order and from one snapshot. This is quicker
    /// than a `get` for each, and keys in one block share a read.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// db.put("b", "2")?;
    /// assert_eq!(db.get_many(&["a", "b"])?, [None, Some("2".into())]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn get_many<K: AsRef<[u8]>>(&self, keys: &[K]) -> Result<Vec<Option<Bytes>>> {
        self.snapshot().get_many(keys)
    }

    /// All entries.
    pub fn iter(&self) -> Iter {
        self.snapshot().iter()
    }

    /// The entries whose keys lie in `range`. A range that ends before it starts is empty.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// for key in ["a", "b", "c"] {
    ///     db.put(key, "")?;
    /// }
    /// let (last, _) = db.range("a".."c").next_back().unwrap()?;
    /// assert_eq!(last, "b");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Iter {
        self.snapshot().range(range)
    }

    /// The entries whose keys start with `prefix`. With a
    /// [prefix rule](crate::FilterPolicy::prefix_rule), a row that is absent rarely costs a read.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// db.put("user/ada", "1815")?;
    /// db.put("visit/1", "ada")?;
    /// assert_eq!(db.prefix("user/").count(), 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> Iter {
        self.snapshot().prefix(prefix)
    }

    /// The store as it is now, for as long as the snapshot is kept.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::of(&self.core.tree)
    }

    /// Not generic, so that it is compiled once, here, with all that it calls.
    fn get_bytes(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let tree = &self.core.tree;
        let record = tree.view().get(key, None, self.core.counters(), |_| {})?;
        Ok(record.and_then(|record| record.into_live_value(|| tree.config.clock.now())))
    }
}
