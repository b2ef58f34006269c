//! A transaction as its user sees it.

use std::cell::LazyCell;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::reader::{Progress, Reader};
use crate::base::error::{Error, Result};
use crate::db::batch::{Target, WriteBatch, batch_methods};
use crate::db::handle::Handle;
use crate::db::keyspace::Keyspace;
use crate::db::read::{Reads, read_methods};
use crate::db::state::State;
use crate::db::store::Db;
use crate::tree::KeyspaceRef;

/// Reads and writes, in any keyspaces, that take effect as if nothing else ran meanwhile.
///
/// It reads the store as it was at [`Db::begin`], with its own writes on top. Nothing is written
/// and nobody is held up before [`commit`](Self::commit), and dropping it leaves no trace.
/// [`Db::transact`] runs one again until it commits.
///
/// Time stands still within it. If a value that it read has expired by the commit, that is a
/// conflict, as a deletion would be.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let mut txn = db.begin();
/// if !txn.contains("name/ada")? {
///     txn.put("name/ada", "user 1");
/// }
/// db.put("name/ada", "user 2")?;
/// assert!(matches!(txn.commit(), Err(skipstone::Error::Conflict)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "nothing is written until `commit` is called"]
pub struct Transaction {
    state: State,
    batch: WriteBatch,
    progress: Mutex<Progress>,
    default: KeyspaceRef,
    /// Whether the store is keeping its history for this transaction.
    is_registered: bool,
    handle: Arc<Handle>,
}

/// The way to one keyspace within a transaction, from [`Transaction::keyspace`].
#[derive(Debug)]
pub struct TransactionKeyspace<'a> {
    transaction: &'a mut Transaction,
    keyspace: &'a KeyspaceRef,
}

impl Db {
    /// Starts a transaction.
    ///
    /// While it is open it holds what a snapshot does, and the store remembers which keys others
    /// write, in up to [`MAX_HISTORY_BYTES`](crate::MAX_HISTORY_BYTES). Beyond that it can still
    /// read, but gets [`Error::TransactionTooOld`] if it commits a write.
    pub fn begin(&self) -> Transaction {
        let (engine, now) = (self.engine(), self.default.now());
        let take = || State::at(&engine.versions, now);
        let is_registered = !engine.is_forked();
        let state = if is_registered {
            engine.history.begin(take, |state| state.point.sequence)
        } else {
            take()
        };
        let (batch, progress, default) =
            (WriteBatch::new(), Mutex::default(), self.default.id.clone());
        Transaction {
            state,
            batch,
            progress,
            default,
            is_registered,
            handle: self.default.handle.clone(),
        }
    }
}

impl Transaction {
    read_methods!();
    batch_methods!();

    /// The way to read and write `keyspace`.
    pub fn keyspace<'a>(&'a mut self, keyspace: &'a Keyspace) -> TransactionKeyspace<'a> {
        TransactionKeyspace { transaction: self, keyspace: &keyspace.id }
    }

    /// Applies the writes as one batch, or fails with [`Error::Conflict`] and writes nothing.
    ///
    /// It conflicts if anyone has since written a key that it read, present or absent, or a key
    /// within the part of a range that it scanned. A bulk load counts as writing every key from
    /// its first to its last. A transaction that has only read always commits.
    pub fn commit(mut self) -> Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        let (engine, reads) = (&self.handle.engine, &self.progress.get_mut().reads);
        let now = LazyCell::new(|| engine.versions.config.clock.now());
        self.batch.finish(|| *now)?;
        let has_expired = reads.expiry().is_some_and(|expiry| expiry <= *now);
        let (start, index) = (self.state.point.sequence, LazyCell::new(|| reads.index()));
        let mut writing = engine.lock_writer()?;
        self.is_registered = false;
        if engine
            .history
            .end_checking(start, |keyspace, write| index.is_changed_by(keyspace, &write))?
            || has_expired
        {
            engine.counters().conflicts.add(1);
            return Err(Error::Conflict);
        }
        writing.commit(&self.batch.as_batch())
    }

    /// Commits, and returns once all writes so far survive power loss. Concurrent callers share
    /// one sync of the log.
    pub fn commit_sync(self) -> Result<()> {
        let handle = self.handle.clone();
        self.commit()?;
        if handle.engine.is_read_only() { Ok(()) } else { handle.engine.sync() }
    }

    fn reads(&self) -> impl Reads {
        self.reader(&self.default)
    }

    fn reader<'a>(&'a self, keyspace: &'a KeyspaceRef) -> Reader<'a> {
        Reader { state: &self.state, batch: &self.batch, progress: &self.progress, keyspace }
    }

    fn target(&mut self) -> Target<'_> {
        Target(&mut self.batch, None)
    }
}

impl TransactionKeyspace<'_> {
    read_methods!();
    batch_methods!();

    fn reads(&self) -> impl Reads {
        self.transaction.reader(self.keyspace)
    }

    fn target(&mut self) -> Target<'_> {
        Target(&mut self.transaction.batch, Some(self.keyspace))
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if self.is_registered && !self.handle.engine.is_forked() {
            self.handle.engine.history.end(self.state.point.sequence);
        }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("writes", &self.batch.len()).finish_non_exhaustive()
    }
}
