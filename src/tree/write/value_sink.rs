//! The large values of one table that is being written: those that it stores, and those that it
//! goes on pointing to.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::error::Result;
use crate::blob::{ValueFile, ValueFileUse, ValueFileWriter, ValuePointer};
use crate::storage::names::FileName;
use crate::storage::{FileGuard, StoreDir};
use crate::tree::keyspace::KeyspaceInfo;
use crate::tree::live::LiveValues;

pub struct ValueSink {
    dir: Arc<StoreDir>,
    keyspace: Arc<KeyspaceInfo>,
    file_bytes: u64,
    /// With the bytes of its records that are pointed to.
    open: Option<(ValueFileWriter, FileGuard, u64)>,
    used: BTreeMap<u64, (Arc<LiveValues>, u64)>,
}

impl ValueSink {
    /// A file is finished once it has `file_bytes`.
    pub fn new(dir: &Arc<StoreDir>, keyspace: &Arc<KeyspaceInfo>, file_bytes: u64) -> Self {
        Self {
            dir: dir.clone(),
            keyspace: keyspace.clone(),
            file_bytes,
            open: None,
            used: BTreeMap::new(),
        }
    }

    pub fn store(&mut self, value: &[u8]) -> Result<ValuePointer> {
        self.write(|writer| writer.add(value).map(Ok))?
    }

    /// Moves a value here. The inner error says why it could not be read.
    pub fn copy(
        &mut self,
        from: &ValueFile,
        pointer: ValuePointer,
    ) -> Result<Result<ValuePointer>> {
        self.write(|writer| writer.copy(from, pointer))
    }

    /// Notes that the table points to a value where it is.
    pub fn keep(&mut self, file: &Arc<LiveValues>, pointer: ValuePointer) {
        self.used.entry(pointer.file).or_insert_with(|| (file.clone(), 0)).1 +=
            pointer.stored_bytes;
    }

    /// Syncs what is open, and returns the files that the table uses.
    pub fn finish(mut self) -> Result<Vec<(ValueFileUse, Arc<LiveValues>)>> {
        self.finish_file()?;
        let describe = |(file, used_bytes): (Arc<LiveValues>, u64)| {
            let ValueFile { number, salt, file: stored } = &file.values;
            let used_bytes = used_bytes.min(stored.size);
            (
                ValueFileUse { number: *number, salt: *salt, file_bytes: stored.size, used_bytes },
                file,
            )
        };
        Ok(self.used.into_values().map(describe).collect())
    }

    fn write(
        &mut self,
        write: impl FnOnce(&mut ValueFileWriter) -> Result<Result<ValuePointer>>,
    ) -> Result<Result<ValuePointer>> {
        if self.open.as_ref().is_some_and(|(writer, ..)| writer.bytes() >= self.file_bytes) {
            self.finish_file()?;
        }
        let (writer, _, used_bytes) = match &mut self.open {
            Some(open) => open,
            none => {
                let (file, guard) = self.dir.create(FileName::Values)?;
                let (salt, compression) =
                    (self.dir.salt(guard.number), self.keyspace.record.settings.compression);
                none.insert((
                    ValueFileWriter::new(file, guard.number, salt, compression)?,
                    guard,
                    0,
                ))
            }
        };
        Ok(write(writer)?.inspect(|pointer| *used_bytes += pointer.stored_bytes))
    }

    fn finish_file(&mut self) -> Result<()> {
        let Some((writer, guard, used_bytes @ 1..)) = self.open.take() else { return Ok(()) };
        let (number, file_bytes, storage) =
            (guard.number, writer.finish()?, &self.keyspace.storage);
        storage.local_counters().value_bytes_written.add(file_bytes);
        let used = ValueFileUse { number, salt: self.dir.salt(number), file_bytes, used_bytes };
        self.used
            .insert(number, (LiveValues::new(ValueFile::new(storage, &used), guard), used_bytes));
        Ok(())
    }
}
