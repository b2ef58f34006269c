//! Writes the frozen memtable out as a run for each of its keyspaces.

use crate::base::error::Result;
use crate::base::events::event;
use crate::compaction::FreeSpace;
use crate::engine::write::Logs;
use crate::memtable::Memtable;
use crate::scan::Scan;
use crate::storage::names::FileName;
use crate::version::{Edit, VersionSet};

/// Making and syncing a file takes about as long as writing so many bytes.
const BYTES_PER_FILE: u64 = 256 << 10;

/// The work of flushing `memtable`, counted in bytes.
pub fn flush_work(memtable: &Memtable) -> u64 {
    memtable.entry_bytes() + BYTES_PER_FILE * memtable.keyspaces().len() as u64
}

/// After a shortage, nothing has changed.
pub fn flush(
    versions: &VersionSet,
    logs: &Logs,
    frozen: &Memtable,
    space: &FreeSpace,
) -> Result<()> {
    let point = frozen.now();
    let mut edits = Vec::new();
    let mut table_bytes = 0;

    for keyspace in frozen.keyspaces() {
        // A keyspace that has been dropped gets nothing.
        let Some(tree) = versions.view().version.tree_of(keyspace).cloned() else { continue };
        let source = frozen.source(keyspace, &point, &Scan::BACKGROUND);
        let writer = versions.start_run(&tree, space.table_bytes, point.sequence);
        let tables = writer.write_memtables(source)?;

        table_bytes += tables.iter().map(|table| table.weight()).sum::<u64>();
        edits.push(Edit::AddRun { keyspace, tables });
    }

    // If an earlier process filled the memtable, this one has no log yet.
    let current_log = logs.current();
    let is_first_log = current_log.is_none();
    let next_log = match current_log {
        Some(log) => log,
        None => logs.create_next()?,
    };
    edits.push(Edit::Flushed { next_log: next_log.id.number, sequence: point.sequence });

    if let Err(error) = versions.commit(edits) {
        if is_first_log && error.shortage().is_some() {
            versions.dir.discard(FileName::Log(next_log.id.number));
        }
        return Err(error);
    }

    next_log.note_name_synced();
    if is_first_log {
        logs.switch_to(next_log.clone());
    }
    logs.remove_before(next_log.id.number);

    versions.dir.storage.local_counters().flushes.add(1);
    event!(Info, "flushed a memtable of {} bytes to {table_bytes} bytes of tables", frozen.bytes());
    Ok(())
}
