//! The logs that hold what no table does yet: one for each memtable.

use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::base::error::Result;
use crate::fs::Dir;
use crate::storage::StoreDir;
use crate::storage::names::FileName;
use crate::version::{LogPosition, VersionSet};
use crate::wal::{Header, Log, LogId};

/// The logs of a store as it was opened.
#[derive(Clone, Copy, Default)]
pub struct FoundLogs {
    /// Where the manifest says that they start.
    pub start: LogPosition,
    /// The highest number in use.
    pub last: u64,
    /// Whether they are not as a clean close leaves them.
    pub need_recovery: bool,
}

pub struct Logs {
    dir: Arc<StoreDir>,
    /// Every log starts with this record, since its batches use that keyspace without naming it.
    default_keyspace: Bytes,
    chain: Mutex<Chain>,
}

struct Chain {
    start: LogPosition,
    last: u64,
    /// A log that was not closed may be torn. After a failed sync it may even read back from the
    /// page cache, though the disk does not have it. So it is never written to or trusted again:
    /// what it holds is flushed, and a new log started.
    need_recovery: bool,
    /// The frozen memtable's, unless an earlier process wrote that.
    previous: Option<Arc<Log>>,
    /// The active memtable's, from the first write on.
    current: Option<Arc<Log>>,
}

impl Logs {
    pub fn new(versions: &VersionSet, found: FoundLogs) -> Self {
        let FoundLogs { start, last, need_recovery } = found;
        let chain = Chain { start, last, need_recovery, previous: None, current: None };
        Self {
            dir: versions.dir.clone(),
            default_keyspace: versions.version().default_record().encode(),
            chain: Mutex::new(chain),
        }
    }

    pub fn need_recovery(&self) -> bool {
        self.chain.lock().need_recovery
    }

    pub fn numbers(&self) -> RangeInclusive<u64> {
        let chain = self.chain.lock();
        chain.start.log..=chain.last
    }

    pub fn current(&self) -> Option<Arc<Log>> {
        self.chain.lock().current.clone()
    }

    /// The bytes of the active memtable's log.
    pub fn current_bytes(&self) -> u64 {
        let chain = self.chain.lock();
        match &chain.current {
            Some(log) => log.bytes(),
            None => chain.start.sealed_bytes,
        }
    }

    /// The active memtable's log. The first call opens the one that a clean close has left.
    pub fn resume(&self) -> Result<Arc<Log>> {
        if let Some(log) = self.current() {
            return Ok(log);
        }

        let start = self.chain.lock().start;
        let id = LogId { store: self.dir.store_id, number: start.log };
        let log = self.open(|files| Log::resume(files, id, start.sealed_bytes))?;
        self.switch_to(log.clone());
        Ok(log)
    }

    /// Creates the log to come. It is not in use until it is given to `switch_to`.
    pub fn create_next(&self) -> Result<Arc<Log>> {
        let chain = self.chain.lock();
        let header = Header {
            id: LogId { store: self.dir.store_id, number: chain.last + 1 },
            previous_bytes: chain.current.as_ref().map_or(0, |log| log.batches_end()),
        };
        drop(chain);

        self.open(|files| Log::create(files, header))
    }

    fn open(&self, open_log: impl FnOnce(&Dir) -> Result<Log>) -> Result<Arc<Log>> {
        let log = self.dir.change(open_log)?;
        Ok(Arc::new(log.with_default_keyspace(self.default_keyspace.clone())))
    }

    pub fn switch_to(&self, log: Arc<Log>) {
        let mut chain = self.chain.lock();
        chain.last = log.id.number;
        chain.previous = chain.current.replace(log);
    }

    /// Removes the logs before `first`, once the manifest says that the logs start there.
    pub fn remove_before(&self, first: u64) {
        let mut chain = self.chain.lock();
        let passed = chain.start.log..first;
        chain.start = LogPosition { log: first, sealed_bytes: 0 };
        chain.need_recovery = false;
        // The writer may have started another log since the flush became visible.
        let closed = chain.previous.take_if(|previous| previous.id.number < first);
        drop(chain);

        drop(closed);
        for number in passed {
            self.dir.discard(FileName::Log(number));
        }
    }

    /// Makes every batch that this process has appended survive power loss.
    pub fn sync(&self) -> Result<()> {
        let chain = self.chain.lock();
        // Oldest first, so that no sync marker vouches for more than is safe.
        let logs = [chain.previous.clone(), chain.current.clone()];
        drop(chain);

        for log in logs.iter().flatten() {
            log.sync(self.dir.storage.local_counters())?;
        }
        self.check_ownership()
    }

    /// Syncs the logs that an earlier process wrote, as they are.
    pub fn sync_found(&self) -> Result<()> {
        for number in self.numbers() {
            match self.dir.change(|files| files.reopen(FileName::Log(number).text())) {
                Ok(log) => log.sync()?,
                Err(error) if error.is_not_found() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Fails if someone has removed or replaced the manifest or a log.
    pub fn check_ownership(&self) -> Result<()> {
        self.dir.change(|_| {
            let chain = self.chain.lock();
            for log in chain.previous.iter().chain(&chain.current) {
                log.check_presence()?;
            }
            Ok(())
        })
    }

    pub fn close(&self) {
        let mut chain = self.chain.lock();
        chain.previous = None;
        chain.current = None;
    }
}
