//! A tree's table files: their numbers, and their removal once nothing reads them.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use super::Config;
use super::budget::Demand;
use crate::encoding::file_salt;
use crate::error::{Error, Result};
use crate::key::KeyRange;
use crate::names::Name;
use crate::table::{Builder, Reader, Storage, TableFile};

pub struct Directory {
    pub storage: Arc<Storage>,
    pub path: PathBuf,
    /// Drawn at random when the store was created.
    pub store_id: u64,
    next_table: AtomicU64,
    /// Keeps a table from being created while the directory is given up.
    creating: Mutex<()>,
}

impl Directory {
    pub fn new(storage: Arc<Storage>, path: &Path, store_id: u64, next_table: u64) -> Arc<Self> {
        let (next_table, creating) = (AtomicU64::new(next_table), Mutex::new(()));
        Arc::new(Self { storage, path: path.into(), store_id, next_table, creating })
    }

    pub fn next_table(&self) -> u64 {
        self.next_table.load(Relaxed)
    }

    /// Ends all creating and removing of tables, before the store passes to another handle.
    pub fn give_up(&self) {
        let _creating = self.creating.lock();
        self.storage.set_owns_files(false);
    }

    pub fn create_table(&self, config: &Config) -> Result<(Builder, Tenure)> {
        let _creating = self.creating.lock();
        if !self.storage.owns_files() {
            return Err(Error::Closed);
        }
        let tenure = self.tenure(self.next_table.fetch_add(1, Relaxed), false);
        let (fs, salt) = (&*self.storage.fs, file_salt(self.store_id, tenure.number));
        let policy = self.storage.known_filters.learn(config.policy);
        let builder = Builder::create(fs, &tenure.path, salt, policy, config.compression)?;
        Ok((builder, tenure))
    }

    /// Opens a table that has just been written.
    pub fn open_new_table(&self, tenure: Tenure) -> Result<Arc<LiveTable>> {
        let file = TableFile::open(&self.storage, &tenure.path)?;
        self.storage.tally.local().table_bytes_written.add(file.size);
        self.open(file, tenure)
    }

    /// Opens a table that the manifest names.
    pub fn open_table(&self, number: u64, file: TableFile) -> Result<Arc<LiveTable>> {
        self.open(file, self.tenure(number, true))
    }

    fn open(&self, file: TableFile, tenure: Tenure) -> Result<Arc<LiveTable>> {
        let reader = Reader::open(file)?;
        reader.require_salt(file_salt(self.store_id, tenure.number))?;
        let empty = || Error::damaged(&tenure.path, 0, "the table is empty");
        let range = reader.description.key_range().ok_or_else(empty)?;
        Ok(Arc::new(LiveTable { reader, range, demand: Demand::default(), tenure }))
    }

    fn tenure(&self, number: u64, wanted: bool) -> Tenure {
        let (storage, path) = (self.storage.clone(), Name::Table(number).within(&self.path));
        Tenure { number, path, storage, wanted: AtomicBool::new(wanted) }
    }
}

/// Removes a table's file when dropped, unless the manifest may name it.
pub struct Tenure {
    number: u64,
    path: PathBuf,
    storage: Arc<Storage>,
    wanted: AtomicBool,
}

impl Drop for Tenure {
    fn drop(&mut self) {
        if !*self.wanted.get_mut() {
            self.storage.discard(&self.path);
        }
    }
}

/// A table of a tree.
pub struct LiveTable {
    pub reader: Reader,
    /// The keys of its entries and of its range deletions.
    pub range: KeyRange,
    pub demand: Demand,
    /// Last, so that the file is closed before it is removed.
    tenure: Tenure,
}

impl LiveTable {
    pub fn number(&self) -> u64 {
        self.tenure.number
    }

    /// Sizes leave out the filter, so that the tree takes the same shape under every policy.
    pub fn data_bytes(&self) -> u64 {
        self.reader.index().data_bytes()
    }

    pub fn entries(&self) -> u64 {
        self.reader.properties().entries
    }

    /// Estimates, from the index, the share of the table that lies within `range`.
    pub fn share_within(&self, range: &KeyRange) -> f64 {
        if range.covers(&self.range) {
            return 1.0;
        }
        // The blocks at the two ends lie half within it, on average.
        let index = self.reader.index();
        index.blocks_for(range).len().saturating_sub(1) as f64 / index.blocks().max(1) as f64
    }

    pub fn set_wanted(&self, wanted: bool) {
        self.tenure.wanted.store(wanted, SeqCst);
    }
}
