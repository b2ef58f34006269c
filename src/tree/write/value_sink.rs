//! The large values of one table that is being written: those that it stores, and those that it
//! goes on pointing to.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::error::Result;
use crate::blob::{ValueFile, ValueFileUse, ValueFileWriter, ValuePointer};
use crate::storage::names::FileName;
use crate::storage::{FileGuard, StoreDir};
use crate::tree::keyspace::KeyspaceInfo;
use crate::tree::live::{LiveValues, UsedValues};

pub struct ValueSink {
    dir: Arc<StoreDir>,
    keyspace: Arc<KeyspaceInfo>,
    /// A file is finished once it has this many bytes.
    file_bytes: u64,
    open: Option<OpenValueFile>,
    /// The finished files that the table points into, by number.
    used: BTreeMap<u64, UsedValues>,
}

struct OpenValueFile {
    writer: ValueFileWriter,
    guard: FileGuard,
    /// The bytes of its records that are pointed to.
    used_bytes: u64,
}

impl ValueSink {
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
        let file = self.file_with_space()?;
        let pointer = file.writer.add(value)?;
        file.used_bytes += pointer.stored_bytes;
        Ok(pointer)
    }

    /// Moves a value here. The inner error says why it could not be read.
    pub fn copy(
        &mut self,
        from: &ValueFile,
        pointer: ValuePointer,
    ) -> Result<Result<ValuePointer>> {
        let file = self.file_with_space()?;
        let copied = file.writer.copy(from, pointer)?;
        if let Ok(pointer) = &copied {
            file.used_bytes += pointer.stored_bytes;
        }
        Ok(copied)
    }

    /// Notes that the table points to a value where it is.
    pub fn keep(&mut self, file: &Arc<LiveValues>, pointer: ValuePointer) {
        UsedValues::add_to(&mut self.used, file, pointer.stored_bytes);
    }

    /// Syncs what is open, and returns the files that the table uses, by number.
    pub fn finish(mut self) -> Result<BTreeMap<u64, UsedValues>> {
        self.finish_file()?;
        Ok(self.used)
    }

    fn file_with_space(&mut self) -> Result<&mut OpenValueFile> {
        if self.open.as_ref().is_some_and(|file| file.writer.bytes() >= self.file_bytes) {
            self.finish_file()?;
        }
        let file = match self.open.take() {
            Some(file) => file,
            None => self.create_file()?,
        };
        Ok(self.open.insert(file))
    }

    fn create_file(&self) -> Result<OpenValueFile> {
        let (file, guard) = self.dir.create(FileName::Values)?;
        let salt = self.dir.salt(guard.number);
        let compression = self.keyspace.record.settings.compression;
        let writer = ValueFileWriter::new(file, guard.number, salt, compression)?;
        Ok(OpenValueFile { writer, guard, used_bytes: 0 })
    }

    fn finish_file(&mut self) -> Result<()> {
        // A file that nothing points into is dropped here, and its guard removes it.
        let Some(open) = self.open.take().filter(|file| file.used_bytes > 0) else { return Ok(()) };
        let number = open.guard.number;
        let used_bytes = open.used_bytes;
        let file_bytes = open.writer.finish()?;
        let storage = &self.keyspace.storage;
        storage.local_counters().value_bytes_written.add(file_bytes);

        let stored = ValueFileUse { number, salt: self.dir.salt(number), file_bytes, used_bytes };
        let file = LiveValues::new(ValueFile::new(storage, &stored), open.guard);
        self.used.insert(number, UsedValues { file, used_bytes });
        Ok(())
    }
}

/// What a table stores about a file that it points into.
pub fn stored_use(used: &UsedValues) -> ValueFileUse {
    let ValueFile { number, salt, file } = &used.file.values;
    ValueFileUse {
        number: *number,
        salt: *salt,
        file_bytes: file.size,
        used_bytes: used.used_bytes.min(file.size),
    }
}
