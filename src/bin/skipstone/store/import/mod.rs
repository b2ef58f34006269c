//! An import sorts all of its input in a temporary store, then bulk-loads that. So the real store
//! is not touched until the last line has been read, and takes all of the input or none of it.

mod staging;
mod ttl;

use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use skipstone::{Error, FilterPolicy};

use super::open::{self, FilterChoice};
use crate::input::{self, InputArgs, foreign};
use crate::output::{self, Progress, counted, quote};
use crate::rocksdb::{self, Family};
use crate::scratch::ScratchDir;
use crate::{Answer, interrupt};
use staging::Staging;
use ttl::Timestamps;

const THEIR_HEADING: &str = "From RocksDB or LevelDB";

/// Add the keys and values of files, or of a RocksDB or LevelDB store, creating the store if need be
///
/// Files need not be sorted, and the last value of a key wins. A bad file or an interruption
/// leaves the store as it was.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone import data users.csv --key email --value name\n  \
    skipstone import data events-*.json.gz --key user.id --whole-row\n  \
    skipstone import data path/to/rocksdb")]
pub struct Import {
    /// The store's directory
    dir: PathBuf,
    /// A file, - for standard input, or the directory of a RocksDB or LevelDB store
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Give every key an empty value
    #[arg(long, conflicts_with_all = ["value", "whole_row", "ttl"])]
    keys_only: bool,
    /// Where to sort the file [default: in the store's directory, or beside a new one]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
    #[command(flatten)]
    filter: FilterChoice,
    /// The store has TTL: take the timestamp off each value [default: as its options say]
    #[arg(long, help_heading = THEIR_HEADING)]
    ttl: bool,
    /// Keep the values whole, even if the store's options say that it has TTL
    #[arg(long, conflicts_with = "ttl", help_heading = THEIR_HEADING)]
    no_ttl: bool,
    /// Take only this column family
    #[arg(long, value_name = "NAME", help_heading = THEIR_HEADING)]
    column_family: Option<String>,
    /// RocksDB's ldb, which reads the store
    #[arg(long, value_name = "PROGRAM", default_value = "ldb", help_heading = THEIR_HEADING)]
    ldb: PathBuf,
    #[command(flatten)]
    input: InputArgs,
}

impl Import {
    pub fn run(self) -> Result<Answer> {
        let policy = stored_policy(&self.dir)?;
        let options = self.filter.options(policy.unwrap_or_default())?.create(true);
        open::check_unlocked(&self.dir)?;
        input::check_files(&self.files)?;
        let scratch =
            self.scratch(policy.is_some()).context("cannot sort the file; see --temp-dir")?;
        let mut staging = Staging::create(&scratch.path().join("sorted"))?;
        for path in &self.files {
            if foreign::is_their_store(path) {
                let cannot = || format!("cannot import {}", path.display());
                self.stage_store(path, &mut staging, scratch.path()).with_context(cannot)?;
            } else {
                self.stage_file(path, &mut staging, scratch.path())?;
            }
        }

        interrupt::check();
        let db = options.open(&self.dir)?;
        let (load, keys) = staging.load(&db)?;
        interrupt::commit(|| load.commit())?;
        db.close()?;

        let mut summary = format!("imported {}", counted(keys, "key"));
        if staging.records > keys {
            summary +=
                &format!(" from {}; a key's last value won", counted(staging.records, "record"));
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

    fn stage_file(&self, path: &Path, staging: &mut Staging, scratch: &Path) -> Result<()> {
        let open = if self.keys_only { InputArgs::keys } else { InputArgs::pairs };
        let mut reader = open(&self.input, path, Some("Reading"))?;
        reader.set_temp_dir(scratch);
        let name = reader.name().to_owned();
        ensure!(
            self.column_family.is_none(),
            "{name} is no RocksDB store, and has no --column-family"
        );
        ensure!(
            reader.is_ldb() || !self.ttl,
            "{name} is not from RocksDB, so --ttl does not apply"
        );
        let mut timestamps =
            if reader.is_ldb() { self.timestamps(false) } else { Timestamps::Keep };
        staging.add(&mut reader, &mut timestamps)?;
        timestamps.report(&name);
        Ok(())
    }

    fn stage_store(&self, dir: &Path, staging: &mut Staging, scratch: &Path) -> Result<()> {
        ensure!(!self.input.has_columns(), "a store has no columns for --key and its kin");
        let _progress = Progress::spinner("Reading");
        let scratch = tempfile::tempdir_in(scratch)?;
        let store = rocksdb::Store::open(dir, &self.ldb, scratch.path())?;
        for family in self.families(&store)? {
            let mut timestamps = self.timestamps(family.has_ttl);
            store.scan(family, |mut reader| {
                reader.has_values = !self.keys_only;
                staging.add(&mut reader, &mut timestamps)
            })?;
            timestamps.report(&dir.display().to_string());
            if family.name != rocksdb::DEFAULT_FAMILY {
                output::note(format_args!("took column family {}", quote(&family.name)));
            }
        }
        Ok(())
    }

    /// Those that are asked for and hold keys.
    fn families<'a>(&self, store: &'a rocksdb::Store) -> Result<Vec<&'a Family>> {
        let list = |families: &[&Family]| {
            Vec::from_iter(families.iter().map(|family| quote(&family.name))).join(", ")
        };
        let all: Vec<_> = store.families.iter().collect();
        if let Some(name) = &self.column_family {
            let missing =
                || format!("it has no column family {}, only {}", quote(name), list(&all));
            return Ok(vec![all.iter().find(|family| family.name == *name).with_context(missing)?]);
        }
        let mut filled = Vec::new();
        for family in all {
            filled.extend((!store.is_empty(family)?).then_some(family));
        }
        ensure!(
            filled.len() <= 1,
            "its keys are in several column families, {}; bring each into a store of its own with --column-family NAME",
            list(&filled)
        );
        Ok(filled)
    }

    fn timestamps(&self, has_ttl: bool) -> Timestamps {
        if self.keys_only || self.no_ttl {
            Timestamps::Keep
        } else if self.ttl || has_ttl {
            Timestamps::Strip
        } else {
            Timestamps::watch()
        }
    }
}

/// `None` if there is no store yet.
fn stored_policy(dir: &Path) -> Result<Option<FilterPolicy>> {
    ensure!(
        !foreign::is_their_store(dir),
        "{0} is a LevelDB or RocksDB store; the Skipstone store comes first, as in `skipstone import DIR {0}`",
        dir.display()
    );
    match open::read_only(dir) {
        Ok(db) => Ok(Some(db.filter_policy())),
        Err(Error::NotAStore { .. }) => Ok(None),
        Err(error) => Err(error.into()),
    }
}
