//! Writes that take effect together.

use std::fmt;

use super::pending_writes::PendingWrites;
use crate::base::error::Result;
use crate::db::keyspace::Keyspace;
use crate::tree::KeyspaceRef;

/// Writes that [`Db::write`](crate::Db::write) applies in order, all or none, in any keyspaces.
///
/// A key, value or batch over its limit makes that call fail, and nothing is written.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let audit = db.keyspace("audit")?;
/// let mut batch = skipstone::WriteBatch::new();
/// batch.put("to", "100");
/// batch.delete("from");
/// batch.keyspace(&audit).put("2031-04-02", "moved 100");
/// db.write(batch)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct WriteBatch {
    writes: PendingWrites,
}

/// The way to one keyspace within a batch, from [`WriteBatch::keyspace`].
#[derive(Debug)]
pub struct BatchKeyspace<'a> {
    batch: &'a mut WriteBatch,
    keyspace: &'a KeyspaceRef,
}

/// Where a write is added, and the keyspace that it names, if any.
pub(in crate::db) struct Target<'a> {
    pub writes: &'a mut PendingWrites,
    pub keyspace: Option<&'a KeyspaceRef>,
}

/// The public methods of a type whose `target` method gives a [`Target`].
macro_rules! batch_methods {
    () => {
        /// Stores `value` under `key`.
        pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
            let Target { writes, keyspace } = self.target();
            writes.put(keyspace, key.as_ref(), value.as_ref(), None);
        }

        /// Stores `value` under `key` until `ttl` after the commit.
        pub fn put_with_ttl(
            &mut self,
            key: impl AsRef<[u8]>,
            value: impl AsRef<[u8]>,
            ttl: std::time::Duration,
        ) {
            let Target { writes, keyspace } = self.target();
            writes.put(keyspace, key.as_ref(), value.as_ref(), Some(ttl));
        }

        /// Deletes `key`.
        pub fn delete(&mut self, key: impl AsRef<[u8]>) {
            let Target { writes, keyspace } = self.target();
            writes.delete(keyspace, key.as_ref());
        }

        /// Deletes every key in `range`. The bounds have the same limit as keys.
        pub fn delete_range<K: AsRef<[u8]>, R: std::ops::RangeBounds<K>>(&mut self, range: R) {
            let start = range.start_bound().map(K::as_ref);
            let end = range.end_bound().map(K::as_ref);

            let Target { writes, keyspace } = self.target();
            writes.delete_range(keyspace, start, end);
        }
    };
}
pub(in crate::db) use batch_methods;

impl WriteBatch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    batch_methods!();

    /// The way to add writes for `keyspace`.
    pub fn keyspace<'a>(&'a mut self, keyspace: &'a Keyspace) -> BatchKeyspace<'a> {
        BatchKeyspace { batch: self, keyspace: &keyspace.id }
    }

    /// How many writes have been added.
    pub fn len(&self) -> usize {
        self.writes.len()
    }

    /// Whether no write has been added.
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    /// Commits the batch. The writes that name no keyspace go to `keyspace`.
    pub(in crate::db) fn commit_to(mut self, keyspace: &Keyspace) -> Result<()> {
        self.writes.check()?;
        self.writes.send_unnamed_to(&keyspace.id)?;

        let mut writer = keyspace.engine.begin_write(self.writes.size())?;
        self.writes.commit(&mut writer)
    }

    fn target(&mut self) -> Target<'_> {
        Target { writes: &mut self.writes, keyspace: None }
    }
}

impl BatchKeyspace<'_> {
    batch_methods!();

    fn target(&mut self) -> Target<'_> {
        Target { writes: &mut self.batch.writes, keyspace: Some(self.keyspace) }
    }
}

impl fmt::Debug for WriteBatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteBatch").field("len", &self.len()).finish_non_exhaustive()
    }
}
