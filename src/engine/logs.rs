//! The logs that hold what no table does yet: one for each memtable.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::base::error::Result;
use crate::storage::StoreDir;
use crate::storage::names::FileName;
use crate::version::LogPosition;
use crate::wal::{Header, Log, LogId};

pub struct LogChain {
    /// Where the manifest says that they start.
    pub start: LogPosition,
    /// The highest number in use.
    last: u64,
    /// The frozen memtable's. There is none for one that was recovered: a log that was not closed
    /// may be torn, and after a failed sync may read back from the page cache though the disk does
    /// not have it. So it is never written to or trusted again.
    pub previous: Option<Arc<Log>>,
    /// The active memtable's, from the first write on.
    pub current: Option<Arc<Log>>,
}

impl LogChain {
    pub fn new(start: LogPosition, last: u64) -> Self {
        Self { start, last, previous: None, current: None }
    }

    /// The bytes of the active memtable's log.
    pub fn current_bytes(&self) -> u64 {
        self.current.as_ref().map_or(self.start.sealed_bytes, |log| log.bytes())
    }

    /// The header of the log to come.
    pub fn next_header(&self, dir: &StoreDir) -> Header {
        let previous_bytes = self.current.as_ref().map_or(0, |log| log.batches_end());
        Header { id: LogId { store: dir.store_id, number: self.last + 1 }, previous_bytes }
    }

    pub fn push(&mut self, log: Arc<Log>) {
        self.last = log.id.number;
        self.previous = self.current.replace(log);
    }

    /// Notes that a flush has moved the start to `log`, and returns the logs that it passed.
    pub fn start_at(&mut self, log: u64) -> impl Iterator<Item = FileName> + use<> {
        let passed =
            std::mem::replace(&mut self.start, LogPosition { log, sealed_bytes: 0 }).log..log;
        // The writer may have started another since the flush became visible.
        self.previous.take_if(|previous| previous.id.number < log);
        passed.map(FileName::Log)
    }

    pub fn numbers(&self) -> RangeInclusive<u64> {
        self.start.log..=self.last
    }

    /// Oldest first.
    pub fn open_logs(&self) -> [Option<Arc<Log>>; 2] {
        [self.previous.clone(), self.current.clone()]
    }

    pub fn check_presence(&self) -> Result<()> {
        self.previous.iter().chain(&self.current).try_for_each(|log| log.check_presence())
    }
}
