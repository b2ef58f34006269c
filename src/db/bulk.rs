//! Sorted entries straight into tables, past the log and the memtable.

use std::fmt;

use super::Db;
use crate::entry::Entry;
use crate::error::Result;
use crate::tree::RunWriter;

/// A load in progress, from [`Db::bulk_load`]. Dropping it leaves the store unchanged.
#[must_use = "nothing is stored until `commit` is called"]
pub struct BulkLoad {
    /// After any failure, the failure.
    writer: Result<RunWriter>,
    db: Db,
}

impl Db {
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
    /// assert_eq!(db.iter().count(), 1000);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn bulk_load(&self) -> Result<BulkLoad> {
        // Now as well as at the commit, so that earlier writes get earlier tables.
        self.flush()?;
        Ok(BulkLoad { writer: Ok(self.core.tree.start_run()), db: self.clone() })
    }
}

impl BulkLoad {
    /// Adds an entry whose key is above every key so far. Any error, such as for a key that is
    /// not, ends the load: its tables are removed, and `commit` fails too.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        self.add(Entry::value(key.as_ref(), value.as_ref()))
    }

    /// Makes the entries part of the store, durably and together with all earlier writes.
    pub fn commit(self) -> Result<()> {
        let (tables, core) = (self.writer?.finish()?, &self.db.core);
        // The load must be newer than every write so far, and older than every later one.
        let mut writer = core.lock_writer()?;
        if tables.is_empty() {
            drop(writer);
            return core.sync();
        }
        core.freeze(&mut writer)?;
        core.flush_frozen()?;
        core.make_room_in_level0()?;
        core.halt_on(core.tree.add_run(tables))?;
        core.wake_threads();
        Ok(())
    }

    fn add(&mut self, entry: Entry<'_>) -> Result<()> {
        let writer = self.writer.as_mut().map_err(|error| error.clone())?;
        let added = writer.check(entry.key, entry.payload).and_then(|()| writer.add(entry));
        added.inspect_err(|error| self.writer = Err(error.clone()))
    }
}

impl fmt::Debug for BulkLoad {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BulkLoad").field("db", &self.db).finish_non_exhaustive()
    }
}
