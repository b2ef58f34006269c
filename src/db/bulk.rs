//! Sorted entries straight into tables, past the log and the memtable.

use std::fmt;

use super::keyspace::Keyspace;
use crate::base::entry::Entry;
use crate::base::error::{Error, Result};
use crate::base::key::End;
use crate::tree::RunWriter;

/// The disk is asked about its room after this much.
const CREDIT_BYTES: u64 = 256 << 10;

/// A load in progress, from [`Db::bulk_load`](crate::Db::bulk_load). Dropping it leaves the store
/// unchanged.
#[must_use = "nothing is stored until `commit` is called"]
pub struct BulkLoad {
    /// After any failure, the failure.
    writer: Result<RunWriter>,
    credit_bytes: u64,
    keyspace: Keyspace,
}

impl BulkLoad {
    pub(super) fn start(keyspace: &Keyspace) -> Result<Self> {
        let writer = Ok(keyspace.engine.start_load(&keyspace.id)?);
        Ok(Self { writer, credit_bytes: 0, keyspace: keyspace.clone() })
    }

    /// Adds an entry whose key is above every key so far. Any error, such as for a key that is
    /// not, ends the load: its files are removed, and `commit` fails too.
    pub fn put(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<()> {
        let added = self.add(Entry::value(key.as_ref(), value.as_ref()));
        added.inspect_err(|error| self.writer = Err(error.clone()))
    }

    /// Makes the entries part of the store, durably and together with all earlier writes.
    pub fn commit(self) -> Result<()> {
        let (writer, Keyspace { engine, id, .. }) = (self.writer?, &self.keyspace);
        engine.check_writable()?;
        engine.commit_load(id, writer.finish(&End::Open)?)
    }

    #[inline]
    fn add(&mut self, entry: Entry<'_>) -> Result<()> {
        let (writer, engine) =
            (self.writer.as_mut().map_err(|error| error.clone())?, &self.keyspace.engine);
        // A child would write into its parent's open table.
        if engine.is_forked() {
            return Err(Error::Forked);
        }
        writer.check(entry.key, entry.payload)?;
        let bytes = (8 + entry.key.len() + entry.payload.len()) as u64;
        if bytes > self.credit_bytes {
            engine.make_room_for_load(bytes)?;
            self.credit_bytes = bytes + CREDIT_BYTES.min(writer.table_bytes());
        }
        self.credit_bytes -= bytes;
        writer.add(entry)
    }
}

impl fmt::Debug for BulkLoad {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BulkLoad").field("keyspace", &self.keyspace).finish_non_exhaustive()
    }
}
