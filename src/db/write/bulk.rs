//! Sorted entries straight into tables, past the log and the memtable.

use std::fmt;

use crate::base::entry::Entry;
use crate::base::error::{Error, Result};
use crate::base::key::End;
use crate::db::keyspace::Keyspace;
use crate::tree::RunWriter;

/// The disk is asked about its free space again after this much.
const MAX_ALLOWANCE_BYTES: u64 = 256 << 10;
/// What a table takes for an entry, beside its key and value.
const ENTRY_OVERHEAD_BYTES: usize = 8;

/// A load in progress, from [`Db::bulk_load`](crate::Db::bulk_load). Dropping it leaves the store
/// unchanged.
#[must_use = "nothing is stored until `commit` is called"]
pub struct BulkLoad {
    /// After any failure, the failure.
    writer: Result<RunWriter>,
    loaded_bytes: u64,
    /// How far `loaded_bytes` may go before the disk is asked again.
    admitted_bytes: u64,
    keyspace: Keyspace,
}

impl BulkLoad {
    pub(in crate::db) fn start(keyspace: &Keyspace) -> Result<Self> {
        let writer = keyspace.engine.start_load(&keyspace.id)?;
        Ok(Self {
            writer: Ok(writer),
            loaded_bytes: 0,
            admitted_bytes: 0,
            keyspace: keyspace.clone(),
        })
    }

    /// Adds an entry whose key is above every key so far. Any error, such as for a key that is
    /// not, ends the load: its files are removed, and `commit` fails too.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        let added = self.add(Entry::value(key.as_ref(), value.as_ref()));
        if let Err(error) = &added {
            self.writer = Err(error.clone());
        }
        added
    }

    /// Makes the entries part of the store, durably and together with all earlier writes.
    pub fn commit(self) -> Result<()> {
        let engine = &self.keyspace.engine;
        let writer = self.writer?;
        engine.check_writable()?;

        let tables = writer.finish(&End::Open)?;
        engine.commit_load(&self.keyspace.id, tables)
    }

    #[inline]
    fn add(&mut self, entry: Entry<'_>) -> Result<()> {
        let engine = &self.keyspace.engine;
        let writer = self.writer.as_mut().map_err(|error| error.clone())?;
        // A child would write into its parent's open table.
        if engine.is_forked() {
            return Err(Error::Forked);
        }
        writer.check(entry.key, entry.payload)?;

        let entry_bytes = (ENTRY_OVERHEAD_BYTES + entry.key.len() + entry.payload.len()) as u64;
        self.loaded_bytes += entry_bytes;
        if self.loaded_bytes > self.admitted_bytes {
            let space = engine.admit_load(entry_bytes)?;
            self.admitted_bytes = self.loaded_bytes + MAX_ALLOWANCE_BYTES.min(space.table_bytes);
            writer.set_table_bytes(space.table_bytes_for_load(writer.finished_bytes()));
        }

        writer.add(entry)
    }
}

impl fmt::Debug for BulkLoad {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BulkLoad").field("keyspace", &self.keyspace).finish_non_exhaustive()
    }
}
