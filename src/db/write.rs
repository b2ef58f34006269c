//! The ways to write.

use std::ops::RangeBounds;
use std::time::Duration;

use super::Db;
use crate::batch::WriteBatch;
use crate::entry::Entry;
use crate::error::Result;
use crate::key::check_sizes;

impl Db {
    /// Stores `value` under `key`.
    ///
    /// Like every write, it has reached the operating system when it returns, and so survives
    /// the process. [`sync`](Self::sync) makes it survive power loss.
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.write_entry(Entry::value(key.as_ref(), value.as_ref()))
    }

    /// Stores `value` under `key` for `ttl`. After that the key is absent, whatever it held before.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// db.put_with_ttl("token/7f3a", "ada", Duration::from_secs(3600))?;
    /// assert!(db.contains("token/7f3a")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn put_with_ttl(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        ttl: Duration,
    ) -> Result<()> {
        let mut batch = WriteBatch::new();
        batch.put_with_ttl(key, value, ttl);
        self.write(batch)
    }

    /// Deletes `key`, whether it is there or not.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<()> {
        self.write_entry(Entry::tombstone(key.as_ref()))
    }

    /// Deletes every key in `range` with one small write. Compaction reclaims the space.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// db.put("log/2019-05", "old")?;
    /// db.delete_range("log/".."log/2020")?;
    /// assert!(!db.contains("log/2019-05")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn delete_range<K: AsRef<[u8]>, R: RangeBounds<K>>(&self, range: R) -> Result<()> {
        let mut batch = WriteBatch::new();
        batch.delete_range(range);
        self.write(batch)
    }

    /// Stores `value` under `key` unless the key has a value, and says whether it did.
    /// Of threads that race for one key, exactly one wins.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let db = skipstone::Db::open(&dir)?;
    /// assert!(db.put_if_absent("name/ada", "first")?);
    /// assert!(!db.put_if_absent("name/ada", "second")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn put_if_absent(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<bool> {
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
        let key = key.as_ref();
        let entry = new.map_or(Entry::tombstone(key), |value| Entry::value(key, value));
        check_sizes(key, entry.payload)?;
        let mut writer = self.core.lock_writer()?;
        if self.get(key)?.as_deref() != expected {
            return Ok(false);
        }
        self.core.commit_entry(&mut writer, entry).map(|()| true)
    }

    /// Applies a batch. Readers, and the store after any crash, have all of it or none.
    pub fn write(&self, batch: WriteBatch) -> Result<()> {
        let batch = batch.into_encoded(|| self.core.tree.config.clock.now())?;
        self.core.commit(&mut *self.core.lock_writer()?, &batch)
    }

    /// Applies a batch, and returns once it and all earlier writes survive power loss.
    /// Readers may see it a moment before that.
    pub fn write_sync(&self, batch: WriteBatch) -> Result<()> {
        self.write(batch)?;
        self.sync()
    }

    /// Makes all earlier writes survive power loss. Concurrent callers share one sync of the log.
    pub fn sync(&self) -> Result<()> {
        self.core.sync()
    }

    fn write_entry(&self, entry: Entry<'_>) -> Result<()> {
        check_sizes(entry.key, entry.payload)?;
        self.core.commit_entry(&mut *self.core.lock_writer()?, entry)
    }
}
