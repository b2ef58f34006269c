//! What a [`Keyspace`] does with keys, and a [`Db`] does in its default keyspace.

use std::ops::RangeBounds;
use std::time::Duration;

use super::explain::{Explanation, explain};
use super::keyspace::Keyspace;
use super::read::methods::{Reads, read_methods};
use super::snapshot::Snapshot;
use super::store::Db;
use super::write::batch::WriteBatch;
use super::write::bulk::BulkLoad;
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::engine::Change;
use crate::filter::FilterPolicy;

/// The public methods of a type whose `reads` method gives a [`Keyspace`].
macro_rules! keyspace_methods {
    () => {
        read_methods!();

        /// The store as it is now, for as long as the snapshot is kept. It covers all keyspaces.
        pub fn snapshot(&self) -> Snapshot {
            Snapshot::of(self.reads())
        }

        /// Looks up `key` as [`get`](Self::get) does, by the same code, and tells each step.
        pub fn explain(&self, key: impl AsRef<[u8]>) -> Result<Explanation> {
            explain(self.reads(), key.as_ref())
        }

        /// About how many keys there are, from the indexes and a sample, with no scan.
        pub fn estimate_keys(&self) -> Result<u64> {
            let reads = self.reads();
            let estimate = reads.state().estimate(&reads.id, &KeyRange::ALL)?;
            Ok(estimate.keys.round() as u64)
        }

        /// About how many bytes the live entries in `range` take as they are stored, large values
        /// included, with no scan.
        pub fn estimate_bytes<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Result<u64> {
            let range = KeyRange::from_bounds(&range);
            let reads = self.reads();
            let estimate = reads.state().estimate(&reads.id, &range)?;
            Ok(estimate.bytes.round() as u64)
        }

        /// The policy for new tables.
        pub fn filter_policy(&self) -> FilterPolicy {
            let keyspace = self.reads();
            let view = keyspace.engine.versions.view();
            match view.version.tree(&keyspace.id) {
                Ok(tree) => tree.keyspace.record.settings.policy,
                // The keyspace has been dropped.
                Err(_) => FilterPolicy::default(),
            }
        }

        /// Stores `value` under `key`.
        ///
        /// Like every write, it has reached the operating system when it returns, and so survives
        /// the process. [`sync`](Self::sync) makes it survive power loss.
        pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
            let change = Change::Put { value: value.as_ref(), ttl: None };
            self.reads().write_one(key.as_ref(), change)
        }

        /// Stores `value` under `key` for `ttl`. After that the key is absent, whatever it held before.
        pub fn put_with_ttl(
            &self,
            key: impl AsRef<[u8]>,
            value: impl AsRef<[u8]>,
            ttl: Duration,
        ) -> Result<()> {
            let change = Change::Put { value: value.as_ref(), ttl: Some(ttl) };
            self.reads().write_one(key.as_ref(), change)
        }

        /// Deletes `key`, whether it is there or not.
        pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
            self.reads().write_one(key.as_ref(), Change::Delete)
        }

        /// Deletes every key in `range` with one small write. The space comes back by itself.
        pub fn delete_range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Result<()> {
            let mut batch = WriteBatch::new();
            batch.delete_range(range);
            self.write(batch)
        }

        /// Stores `value` under `key` unless the key has a value, and says whether it did.
        /// Of threads that race for one key, exactly one wins.
        pub fn put_if_absent(
            &self,
            key: impl AsRef<[u8]>,
            value: impl AsRef<[u8]>,
        ) -> Result<bool> {
            self.compare_and_swap(key, None, Some(value.as_ref()))
        }

        /// Sets `key` to `new` if it holds `expected`, and says whether it did. `None` stands for an
        /// absent key in both. No other write comes in between, and the new value never expires.
        ///
        /// ```
        /// # let dir = tempfile::tempdir()?;
        /// # let db = skipstone::Db::open(&dir)?;
        /// db.put("state", "queued")?;
        /// assert!(db.compare_and_swap("state", Some(b"queued"), Some(b"running"))?);
        /// assert!(!db.compare_and_swap("state", Some(b"queued"), None)?);
        /// # Ok::<(), Box<dyn std::error::Error>>(())
        /// ```
        pub fn compare_and_swap(
            &self,
            key: impl AsRef<[u8]>,
            expected: Option<&[u8]>,
            new: Option<&[u8]>,
        ) -> Result<bool> {
            self.reads().swap(key.as_ref(), expected, new)
        }

        /// Applies a batch, whose writes go to this keyspace unless they name another. Readers,
        /// and the store after any crash, have all of it or none.
        pub fn write(&self, batch: WriteBatch) -> Result<()> {
            batch.commit_to(self.reads())
        }

        /// Applies a batch, and returns once it and all earlier writes survive power loss.
        /// Readers may see it a moment before that.
        pub fn write_sync(&self, batch: WriteBatch) -> Result<()> {
            self.write(batch)?;
            self.sync()
        }

        /// Makes all earlier writes, to any keyspace, survive power loss. Concurrent callers share
        /// one sync of the log.
        pub fn sync(&self) -> Result<()> {
            self.reads().engine.sync()
        }

        /// Writes the memtable, which all keyspaces share, to tables, and waits for that.
        pub fn flush(&self) -> Result<()> {
            self.reads().engine.flush()
        }

        /// Starts loading entries in ascending key order, many times faster than by `put`.
        ///
        /// They appear all at once at the commit, as if written then. Other writes go on meanwhile.
        ///
        /// ```
        /// # let dir = tempfile::tempdir()?;
        /// # let db = skipstone::Db::open(&dir)?;
        /// let mut load = db.bulk_load()?;
        /// for number in 0..1000u32 {
        ///     load.put(number.to_be_bytes(), "value")?;
        /// }
        /// load.commit()?;
        /// assert_eq!(db.iter().collect::<Result<Vec<_>, _>>()?.len(), 1000);
        /// # Ok::<(), Box<dyn std::error::Error>>(())
        /// ```
        pub fn bulk_load(&self) -> Result<BulkLoad> {
            BulkLoad::start(self.reads())
        }
    };
}

impl Db {
    keyspace_methods!();

    fn reads(&self) -> &Keyspace {
        &self.default
    }
}

impl Keyspace {
    keyspace_methods!();

    fn reads(&self) -> &Self {
        self
    }
}
