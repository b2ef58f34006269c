//! The temporary store in which an import is sorted.

use std::collections::BTreeMap;
use std::mem;
use std::path::Path;

use anyhow::{Context, Result};
use skipstone::{BulkLoad, Db, FilterPolicy, Keyspace, Options, WriteBatch};

use super::ttl::Timestamps;
use crate::flags::keyspace;
use crate::input::Reader;
use crate::output::ProgressBar;

const MEMTABLE_BYTES: usize = 32 << 20;
const BATCH_BYTES: usize = 256 << 10;

/// Holds the input, sorted and with each key's last value, until all of it has been read.
pub struct Staging {
    db: Db,
    /// Each has the name of the keyspace that it is bound for.
    keyspaces: BTreeMap<String, Keyspace>,
    records: u64,
}

impl Staging {
    pub fn create(dir: &Path) -> Result<Self> {
        // It is scanned once and never searched, so it needs no filter or cache.
        let db = Options::default()
            .filter(FilterPolicy::none())
            .cache_bytes(0)
            .memtable_bytes(MEMTABLE_BYTES)
            .open(dir)?;
        Ok(Self { db, keyspaces: BTreeMap::new(), records: 0 })
    }

    /// The number of records added, repeated keys included.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// The keyspaces that something was added to, in order.
    pub fn keyspace_names(&self) -> impl Iterator<Item = &str> {
        self.keyspaces.keys().map(String::as_str)
    }

    /// Adds all that `reader` holds to the keyspace called `name`, over what is there.
    pub fn add(
        &mut self,
        name: &str,
        reader: &mut Reader,
        timestamps: &mut Timestamps,
    ) -> Result<()> {
        let keyspace = keyspace::find_or_create(&self.db, name)?;
        self.keyspaces.insert(name.into(), keyspace.clone());

        let file = reader.name().to_owned();
        let mut writer = PairWriter::new(keyspace)?;
        while let Some(record) = reader.next_record()? {
            let value = timestamps.value_of(&record).with_context(|| file.clone())?;
            writer.put(record.key, value)?;
            self.records += 1;
        }
        writer.finish()
    }

    /// Puts the pairs of the keyspace called `name` into `load`, and counts them.
    pub fn copy_into(
        &self,
        name: &str,
        load: &mut BulkLoad,
        progress: &ProgressBar,
    ) -> Result<u64> {
        let mut keys = 0;
        for pair in self.keyspaces[name].iter() {
            let (key, value) = pair?;
            load.put(key, value)?;
            keys += 1;
            progress.advance(1);
        }
        Ok(keys)
    }
}

/// Writes pairs that come in any order.
///
/// Dumps come sorted. For as long as the keys ascend they go into a bulk load, which skips the log
/// and compaction. From the first that does not, they go in batches.
struct PairWriter {
    keyspace: Keyspace,
    /// `None` once a key has come out of order.
    sorted_load: Option<BulkLoad>,
    last_sorted_key: Vec<u8>,
    batch: WriteBatch,
    batch_bytes: usize,
}

impl PairWriter {
    fn new(keyspace: Keyspace) -> Result<Self> {
        Ok(Self {
            sorted_load: Some(keyspace.bulk_load()?),
            keyspace,
            last_sorted_key: Vec::new(),
            batch: WriteBatch::new(),
            batch_bytes: 0,
        })
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        if let Some(load) = &mut self.sorted_load
            && key > self.last_sorted_key.as_slice()
        {
            load.put(key, value)?;
            key.clone_into(&mut self.last_sorted_key);
            return Ok(());
        }

        // The load holds the earlier records, so it must be committed before any batch.
        if let Some(load) = self.sorted_load.take() {
            load.commit()?;
        }

        self.batch.put(key, value);
        // The extra byte makes even empty pairs fill a batch.
        self.batch_bytes += key.len() + value.len() + 1;
        if self.batch_bytes >= BATCH_BYTES {
            self.keyspace.write(mem::take(&mut self.batch))?;
            self.batch_bytes = 0;
        }
        Ok(())
    }

    fn finish(self) -> Result<()> {
        match self.sorted_load {
            Some(load) => load.commit()?,
            None => self.keyspace.write(self.batch)?,
        }
        Ok(())
    }
}
