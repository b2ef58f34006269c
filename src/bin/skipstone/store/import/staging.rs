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

pub struct Staging {
    db: Db,
    /// Each is named as the keyspace that it is bound for.
    pub keyspaces: BTreeMap<String, Keyspace>,
    pub records: u64,
}

impl Staging {
    pub fn create(dir: &Path) -> Result<Self> {
        let options = Options::default().filter(FilterPolicy::none()).cache_bytes(0);
        let db = options.memtable_bytes(MEMTABLE_BYTES).open(dir)?;
        Ok(Self { db, keyspaces: BTreeMap::new(), records: 0 })
    }

    /// Adds all that `reader` holds to the keyspace called `target`, over what is there.
    pub fn add(
        &mut self,
        target: &str,
        reader: &mut Reader,
        timestamps: &mut Timestamps,
    ) -> Result<()> {
        let keyspace = keyspace::find_or_create(&self.db, target)?;
        self.keyspaces.insert(target.into(), keyspace.clone());
        let name = reader.name().to_owned();
        let (mut batch, mut batch_bytes) = (WriteBatch::new(), 0);
        // Dumps come sorted, and for as long as a file does, it can skip the log and compaction.
        let (mut sorted, mut last_key) = (Some(keyspace.bulk_load()?), Vec::new());
        while let Some(record) = reader.next_record()? {
            self.records += 1;
            let (key, value) =
                (record.key, timestamps.value(&record).with_context(|| name.clone())?);
            if let Some(load) = sorted.take_if(|_| key <= &last_key[..]) {
                load.commit()?;
            }
            if let Some(load) = &mut sorted {
                load.put(key, value)?;
                key.clone_into(&mut last_key);
                continue;
            }
            batch.put(key, value);
            batch_bytes += key.len() + value.len() + 1;
            if batch_bytes >= BATCH_BYTES {
                keyspace.write(mem::take(&mut batch))?;
                batch_bytes = 0;
            }
        }
        Ok(sorted.map_or_else(|| keyspace.write(batch), BulkLoad::commit)?)
    }

    /// Writes the tables for `target`, which has none of them until the commit, and counts the keys.
    pub fn load(&self, target: &Keyspace, progress: &ProgressBar) -> Result<(BulkLoad, u64)> {
        let (mut load, mut keys) = (target.bulk_load()?, 0);
        for pair in self.keyspaces[target.name()].iter() {
            let (key, value) = pair?;
            load.put(key, value)?;
            keys += 1;
            progress.advance(1);
        }
        Ok((load, keys))
    }
}
