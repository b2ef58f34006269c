//! Starting and committing a bulk load.

use std::sync::Arc;

use super::store::Engine;
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::compaction::FreeSpace;
use crate::tree::{KeyspaceRef, LiveTable, RunWriter};
use crate::version::Edit;

/// A load that writers keep overlapping flushes so many times beside them, and then stops them.
/// By then the memtable holds only what came during the last, short flush.
const MAX_FLUSHES_BESIDE_WRITERS: usize = 3;

impl Engine {
    pub fn start_load(&self, keyspace: &KeyspaceRef) -> Result<RunWriter> {
        self.check_writable()?;
        // A repair orders tables by their commits, so earlier writes must be in earlier tables.
        if self.has_unflushed_writes(keyspace, &KeyRange::ALL) {
            self.flush()?;
        }

        let table_bytes = FreeSpace::measure(&self.versions).table_bytes;
        let earliest_commit = self.versions.last_commit().next();
        let version = self.versions.version();
        Ok(self.versions.start_run(version.tree(keyspace)?, table_bytes, earliest_commit))
    }

    /// Makes `tables` the newest run of `keyspace`, as if all their entries were written now.
    pub fn commit_load(&self, keyspace: &KeyspaceRef, tables: Vec<Arc<LiveTable>>) -> Result<()> {
        self.check_writable()?;
        self.versions.view().version.tree(keyspace)?;
        let Some(range) = KeyRange::spanning(tables.iter().map(|table| &table.range)) else {
            return self.sync();
        };

        let bytes = tables.iter().map(|table| table.merge_bytes()).sum();
        self.prepare_to_write()?;
        self.background.pay_for_load(bytes)?;

        // The load goes beneath the memtables. That is as good as above, if they have none of its keys.
        for _ in 0..MAX_FLUSHES_BESIDE_WRITERS {
            if self.has_unflushed_writes(keyspace, &range) {
                self.flush()?;
            }
        }
        // Now, so that little is left to sync under the lock.
        self.sync()?;

        let mut writer = self.lock_writer()?;
        if self.has_unflushed_writes(keyspace, &range) {
            self.flush_holding(&mut writer)?;
        }
        self.versions.view().version.tree(keyspace)?;
        writer.commit_edit(Edit::AddRun { keyspace: keyspace.id, tables }, keyspace.id, &range)?;

        writer.count_written(bytes);
        self.workers.wake_merger();
        Ok(())
    }

    fn has_unflushed_writes(&self, keyspace: &KeyspaceRef, range: &KeyRange) -> bool {
        let view = self.versions.view();
        view.memtables().any(|memtable| memtable.has_written_in(keyspace.id, range, Sequence::ZERO))
    }
}
