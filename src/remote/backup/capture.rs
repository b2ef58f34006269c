//! The files of a store at one moment. This is all that a backup knows of the engine.

use std::ops::Range;
use std::sync::Arc;

use super::scratch::Scratch;
use crate::base::error::Result;
use crate::base::events::event;
use crate::base::sequence::Sequence;
use crate::db::{Db, Options, StoreState};
use crate::fs::{Dir, Pool};
use crate::storage::names::FileName;
use crate::storage::{FileId, KeyspaceStorage, RandomAccessFile, ReadPurpose, StorageOptions};
use crate::version::Version;
use crate::version::open::{Listing, complete_store};

/// What is not flushed is sent again by each backup, which for less than this is no matter.
const FLUSH_BYTES: u64 = 1 << 20;

/// A store as if it had been closed cleanly. While this lives, no compaction removes its files.
pub struct Capture {
    /// The store's own tables, and on top of them those made of the memtables.
    version: Version,
    /// The manifest and the log that go with that version.
    manifest_and_log: Vec<(FileName, RandomAccessFile)>,
    /// The files that were made for this capture, and are only in memory.
    made_here: Vec<FileName>,
}

pub struct CapturedFile<'a> {
    pub name: FileName,
    /// Only the store's own tables and value files have one, and only from format version 3 on.
    pub id: Option<FileId>,
    /// Opening the store reads the file from here to its end.
    pub tail_offset: u64,
    /// Whether the store itself has the file. Such a file never changes, whereas the name of any
    /// other may stand for other bytes in the next capture.
    pub is_in_store: bool,
    file: &'a RandomAccessFile,
}

impl Capture {
    pub fn take(db: &Db) -> Result<Self> {
        flush_if_worthwhile(db);
        let state = StoreState::current(&db.engine().versions);

        let dir = Dir::new(Arc::new(Scratch::default()), "memory".as_ref(), Pool::new(usize::MAX));
        let storage = KeyspaceStorage::new(dir, StorageOptions::default());
        storage.set_owns_files(true);
        let (copy, version) = db.write_unflushed(&state, storage.clone())?;
        complete_store(&copy, &version)?;

        let made_here: Vec<_> = Listing::read(storage.dir())?.names.into_iter().collect();
        let mut manifest_and_log = Vec::new();
        for &name in &made_here {
            if matches!(name, FileName::Manifest | FileName::Log(_)) {
                manifest_and_log.push((name, RandomAccessFile::open(&storage, name.text())?));
            }
        }
        Ok(Self { version, manifest_and_log, made_here })
    }

    /// The last commit that it holds.
    pub fn sequence(&self) -> Sequence {
        self.version.sequence()
    }

    pub fn files(&self) -> Vec<CapturedFile<'_>> {
        let mut files = Vec::new();
        let mut add = |name, id, file, tail_offset| {
            let is_in_store = !self.made_here.contains(&name);
            files.push(CapturedFile { name, id, tail_offset, is_in_store, file });
        };

        for table in self.version.trees().flat_map(|tree| tree.tables()) {
            let tail_offset = table.reader.index().data_bytes();
            add(table.guard.name, table.guard.id, &table.reader.file, tail_offset);
        }
        for live in self.version.trees().flat_map(|tree| tree.value_files()) {
            add(live.guard.name, live.guard.id, &live.values.file, live.values.file.size);
        }
        for (name, file) in &self.manifest_and_log {
            add(*name, None, file, 0);
        }
        files
    }
}

impl CapturedFile<'_> {
    pub fn bytes(&self) -> u64 {
        self.file.size
    }

    pub fn read(&self, extent: Range<u64>) -> Result<Vec<u8>> {
        self.file.read(extent, ReadPurpose::Background)
    }
}

/// What tells a store, and those restored from its backups, from all others.
pub fn store_id(db: &Db) -> u64 {
    db.engine().versions.dir.store_id.0
}

/// The last commit that `db` sees.
pub fn sequence(db: &Db) -> Sequence {
    StoreState::current(&db.engine().versions).sequence()
}

/// `options` for a handle that serves only a backup. It looks up no key, so it loads no filters.
pub fn for_backup(options: Options) -> Options {
    options.read_only(true).filter_memory_bytes(0)
}

/// A handle that sees all writes so far. A read-only one sees none made since it was opened, so
/// its directory is opened anew.
pub fn up_to_date(db: &Db) -> Result<Db> {
    let engine = db.engine();
    if !engine.is_read_only() {
        return Ok(db.clone());
    }
    let options = for_backup(Options::default().inherit_filter(true));
    options.open_to_read(engine.versions.dir.storage.dir().clone())
}

fn flush_if_worthwhile(db: &Db) {
    let engine = db.engine();
    if engine.is_read_only() || engine.versions.view().unflushed_bytes() <= FLUSH_BYTES {
        return;
    }
    // A store that can no longer write needs its backup all the more.
    if let Err(error) = db.flush() {
        event!(Warn, "backing up unflushed: {error}");
    }
}
