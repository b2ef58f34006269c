//! An import sorts the whole file in a temporary store, then bulk-loads that. So the real store
//! is not touched until the last line has been read, and takes all of the file or none of it.

use std::mem;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};
use skipstone::{Db, Error, FilterPolicy, Options, WriteBatch};

use super::open::{self, FilterChoice};
use crate::Answer;
use crate::input::{InputArgs, Reader};
use crate::output::{self, Progress, counted};
use crate::scratch::ScratchDir;

const STAGING_MEMTABLE_BYTES: usize = 32 << 20;
const BATCH_BYTES: usize = 256 << 10;

/// Add a file's keys and values to a store, creating it if need be
///
/// The file need not be sorted, and the last value of a key wins. A bad file or an interruption
/// leaves the store as it was.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone import data users.csv --key email --value name\n  \
    ldb --db=rocks dump --hex | skipstone import data - --format ldb")]
pub struct Import {
    /// The store's directory
    dir: PathBuf,
    /// The file, or - for standard input
    file: PathBuf,
    /// Give every key an empty value
    #[arg(long, conflicts_with = "value")]
    keys_only: bool,
    /// Where to sort the file [default: in the store's directory, or beside a new one]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
    #[command(flatten)]
    filter: FilterChoice,
    #[command(flatten)]
    input: InputArgs,
}

impl Import {
    pub fn run(self) -> Result<Answer> {
        let policy = stored_policy(&self.dir)?;
        let options = self.filter.options(policy.unwrap_or_default())?.create(true);
        let scratch =
            self.scratch(policy.is_some()).context("cannot sort the file; see --temp-dir")?;
        let staging = Options::default()
            .filter(FilterPolicy::none())
            .memtable_bytes(STAGING_MEMTABLE_BYTES)
            .cache_bytes(0)
            .open(scratch.path().join("sorted"))?;
        let records = stage(self.reader(scratch.path())?, &staging)?;

        let db = options.open(&self.dir)?;
        let keys = load(&staging, &db, records)?;
        db.close()?;

        let mut summary = format!("imported {}", counted(keys, "key"));
        if records > keys {
            summary += &format!(" from {}; a key's last value won", counted(records, "record"));
        }
        output::note(summary);
        Ok(Answer::Yes)
    }

    /// On the store's own disk if that allows, since the system's temporary directory may be held in RAM.
    fn scratch(&self, store_exists: bool) -> Result<ScratchDir> {
        let dir = path::absolute(&self.dir)?;
        let nearest = dir.ancestors().skip(usize::from(!store_exists)).find(|dir| dir.is_dir());
        match &self.temp_dir {
            Some(temp_dir) => ScratchDir::inside(temp_dir),
            None => ScratchDir::inside(nearest.unwrap_or(&dir)).or_else(|_| ScratchDir::new()),
        }
    }

    fn reader(&self, temp_dir: &Path) -> Result<Reader> {
        let open = if self.keys_only { InputArgs::keys } else { InputArgs::pairs };
        let mut reader = open(&self.input, &self.file, Some("Reading"))?;
        reader.set_temp_dir(temp_dir);
        Ok(reader)
    }
}

/// `None` if there is no store yet.
fn stored_policy(dir: &Path) -> Result<Option<FilterPolicy>> {
    match open::read_only(dir) {
        Ok(db) => Ok(Some(db.filter_policy())),
        Err(Error::NotAStore { .. }) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// Returns the number of records.
fn stage(mut reader: Reader, staging: &Db) -> Result<u64> {
    let mut records = 0;
    let (mut batch, mut batch_bytes) = (WriteBatch::new(), 0);

    // Dumps come sorted, and for as long as a file does, it can skip the log and compaction.
    let (mut sorted, mut last_key) = (staging.bulk_load()?, Vec::new());
    while let Some(record) = reader.next_record()? {
        records += 1;
        if record.key <= &last_key[..] {
            batch.put(record.key, record.value);
            break;
        }
        sorted.put(record.key, record.value)?;
        record.key.clone_into(&mut last_key);
    }
    sorted.commit()?;

    while let Some(record) = reader.next_record()? {
        records += 1;
        batch.put(record.key, record.value);
        batch_bytes += record.key.len() + record.value.len() + 1;
        if batch_bytes >= BATCH_BYTES {
            staging.write(mem::take(&mut batch))?;
            batch_bytes = 0;
        }
    }
    staging.write(batch)?;
    Ok(records)
}

/// Returns the number of keys.
fn load(staging: &Db, db: &Db, records: u64) -> Result<u64> {
    let progress = Progress::new("Loading", Some(records));
    let (mut load, mut keys) = (db.bulk_load()?, 0);
    for pair in staging.iter() {
        let (key, value) = pair?;
        load.put(key, value)?;
        keys += 1;
        progress.advance(1);
    }
    load.commit()?;
    Ok(keys)
}
