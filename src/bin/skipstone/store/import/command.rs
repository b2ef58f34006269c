//! An import sorts all of its input in a temporary store, then bulk-loads that. So the real store
//! is not touched until the last line has been read, and each keyspace takes all of its input or none.

use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use skipstone::{BulkLoad, Db, Error, Options};

use super::families;
use super::staging::Staging;
use super::ttl::Timestamps;
use crate::access::lock;
use crate::access::open;
use crate::answer::Answer;
use crate::flags::keyspace::{self, KeyspaceChoice};
use crate::flags::policy::FilterChoice;
use crate::input::{self, InputArgs, foreign};
use crate::interrupt;
use crate::output::{self, ProgressBar, counted, quote};
use crate::rocksdb;
use crate::scratch::ScratchDir;

const THEIR_HEADING: &str = "From RocksDB or LevelDB";

/// Add the keys and values of files, or of a RocksDB or LevelDB store, creating the store if need be
///
/// Files need not be sorted, and the last value of a key wins. A bad file or an interruption
/// leaves the store as it was. Each column family of a RocksDB store goes into the keyspace of its
/// name.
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
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    /// The store has TTL: take the timestamp off each value [default: as its options say]
    #[arg(long, help_heading = THEIR_HEADING)]
    ttl: bool,
    /// Keep the values whole, even if the store's options say that it has TTL
    #[arg(long, conflicts_with = "ttl", help_heading = THEIR_HEADING)]
    no_ttl: bool,
    /// Take only this column family, into the default keyspace or that of --keyspace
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
        crate::access::location::require_directory(&self.dir)?;
        // Whatever would stop the import is found before any input is read.
        let store_exists = self.check_store()?;
        input::check_files(&self.files)?;
        let scratch = self.scratch(store_exists).context("cannot sort the file; see --temp-dir")?;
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
        let targets = staging.keyspaces.keys().map(String::as_str);
        let options = self.options(self.stored()?.as_ref(), targets)?;
        let db = options.open(&self.dir)?;
        let keys = self.load(&staging, &db)?;
        db.close()?;

        let mut summary = format!("imported {}", counted(keys, "key"));
        if staging.records > keys {
            summary +=
                &format!(" from {}; a key's last value won", counted(staging.records, "record"));
        }
        output::note(summary);
        Ok(Answer::Yes)
    }

    /// Says whether there is a store yet.
    fn check_store(&self) -> Result<bool> {
        ensure!(
            !foreign::is_their_store(&self.dir),
            "{0} is a LevelDB or RocksDB store; the Skipstone store comes first, as in `skipstone import DIR {0}`",
            self.dir.display()
        );
        let stored = self.stored()?;
        self.options(stored.as_ref(), [self.keyspace.name()]).map(drop)?;
        lock::check_unlocked(&self.dir)?;
        Ok(stored.is_some())
    }

    fn stored(&self) -> Result<Option<Db>> {
        match open::options().read_only(true).open(&self.dir) {
            Err(Error::NotAStore { .. }) => Ok(None),
            opened => Ok(Some(opened?)),
        }
    }

    /// How to open the store. Fails if the change of filter does not suit one of the `targets`.
    fn options<'a>(
        &self,
        stored: Option<&Db>,
        targets: impl IntoIterator<Item = &'a str>,
    ) -> Result<Options> {
        let mut options = open::options();
        for name in targets {
            // A new keyspace starts with the default one's policy.
            let current = stored.map(|db| {
                keyspace::find(db, name)
                    .map_or_else(|_| db.filter_policy(), |it| it.filter_policy())
            });
            let changed = self.filter.options(current.unwrap_or_default())?;
            if name == keyspace::DEFAULT {
                options = changed;
            }
        }
        Ok(options.create(true))
    }

    /// Writes the tables of all keyspaces before it commits any, and counts the keys.
    fn load(&self, staging: &Staging, db: &Db) -> Result<u64> {
        let progress = ProgressBar::new("Loading", Some(staging.records));
        let (mut loads, mut counts) = (Vec::new(), Vec::new());
        for name in staging.keyspaces.keys() {
            let (load, keys) = staging.load(&self.filter.keyspace(db, name)?, &progress)?;
            loads.push(load);
            counts.push((name, keys));
        }
        interrupt::commit(|| loads.into_iter().try_for_each(BulkLoad::commit))?;
        drop(progress);
        if counts.iter().any(|(name, _)| *name != self.keyspace.name()) {
            for &(name, keys) in &counts {
                output::note(format_args!("{}: {}", keyspace::phrase(name), counted(keys, "key")));
            }
        }
        Ok(counts.iter().map(|(_, keys)| keys).sum())
    }

    /// On the store's own disk if that allows, since the system's temporary directory may be held in RAM.
    fn scratch(&self, store_exists: bool) -> Result<ScratchDir> {
        let dir = path::absolute(&self.dir)?;
        let nearest = dir.ancestors().skip(usize::from(!store_exists)).find(|dir| dir.is_dir());
        match &self.temp_dir {
            Some(temp_dir) => ScratchDir::inside(temp_dir),
            // The store's owner could neither open nor remove what a killed import left there.
            None if store_exists && is_another_users(&dir) => ScratchDir::new(),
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
        staging.add(self.keyspace.name(), &mut reader, &mut timestamps)?;
        timestamps.report(&name);
        Ok(())
    }

    fn stage_store(&self, dir: &Path, staging: &mut Staging, scratch: &Path) -> Result<()> {
        ensure!(!self.input.has_columns(), "a store has no columns for --key and its kin");
        let _progress = ProgressBar::spinner("Reading");
        let scratch = tempfile::tempdir_in(scratch)?;
        let store = rocksdb::Store::open(dir, &self.ldb, scratch.path())?;
        let only = self.column_family.as_deref();
        for (family, target) in families::choose(&store, only, &self.keyspace)? {
            let mut timestamps = self.timestamps(family.has_ttl);
            store.scan(family, |mut reader| {
                reader.has_values = !self.keys_only;
                staging.add(target, &mut reader, &mut timestamps)
            })?;
            timestamps.report(&dir.display().to_string());
            if ![rocksdb::DEFAULT_FAMILY, target].contains(&&*family.name) {
                output::note(format_args!("took column family {}", quote(&family.name)));
            }
        }
        Ok(())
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

#[cfg(unix)]
fn is_another_users(dir: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    dir.metadata().is_ok_and(|dir| dir.uid() != rustix::process::geteuid().as_raw())
}

#[cfg(not(unix))]
fn is_another_users(_: &Path) -> bool {
    false
}
