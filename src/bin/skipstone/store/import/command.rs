//! The arguments of `skipstone import`, and its steps: check, sort, load.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::families::{self, FamilyImport};
use super::staging::Staging;
use super::target::Target;
use super::ttl::Timestamps;
use crate::access::location;
use crate::answer::Answer;
use crate::flags::keyspace::KeyspaceChoice;
use crate::flags::policy::FilterChoice;
use crate::input::{self, InputArgs};
use crate::interrupt;
use crate::output::{self, ProgressBar, counted, quote};
use crate::rocksdb::{DEFAULT_FAMILY, RocksDbStore};

const ROCKSDB_HEADING: &str = "From RocksDB or LevelDB";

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
    #[arg(long, help_heading = ROCKSDB_HEADING)]
    ttl: bool,
    /// Keep the values whole, even if the store's options say that it has TTL
    #[arg(long, conflicts_with = "ttl", help_heading = ROCKSDB_HEADING)]
    no_ttl: bool,
    /// Take only this column family, into the default keyspace or that of --keyspace
    #[arg(long, value_name = "NAME", help_heading = ROCKSDB_HEADING)]
    column_family: Option<String>,
    /// RocksDB's ldb, which reads the store
    #[arg(long, value_name = "PROGRAM", default_value = "ldb", help_heading = ROCKSDB_HEADING)]
    ldb: PathBuf,
    #[command(flatten)]
    input: InputArgs,
}

impl Import {
    pub fn run(self) -> Result<Answer> {
        // Whatever would stop the import is found before any input is read.
        location::require_directory(&self.dir)?;
        let target = Target::check(&self.dir, &self.filter, self.keyspace.name())?;
        input::check_files(&self.files)?;

        let scratch = target
            .scratch_dir(self.temp_dir.as_deref())
            .context("cannot sort the file; see --temp-dir")?;
        let mut staging = Staging::create(&scratch.path().join("sorted"))?;
        for path in &self.files {
            if input::is_rocksdb_store(path) {
                self.stage_rocksdb(path, &mut staging, scratch.path())
                    .with_context(|| format!("cannot import {}", path.display()))?;
            } else {
                self.stage_file(path, &mut staging, scratch.path())?;
            }
        }

        interrupt::exit_if_interrupted();
        let keys = target.load(&staging)?;

        let mut summary = format!("imported {}", counted(keys, "key"));
        if staging.records() > keys {
            let records = counted(staging.records(), "record");
            summary += &format!(" from {records}; a key's last value won");
        }
        output::note(summary);
        Ok(Answer::Yes)
    }

    fn stage_file(&self, path: &Path, staging: &mut Staging, scratch: &Path) -> Result<()> {
        let mut reader = if self.keys_only {
            self.input.keys(path, Some("Reading"))?
        } else {
            self.input.pairs(path, Some("Reading"))?
        };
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
            if reader.is_ldb() { self.timestamps(Timestamps::detect()) } else { Timestamps::Keep };
        staging.add(self.keyspace.name(), &mut reader, &mut timestamps)?;
        timestamps.report(&name);
        Ok(())
    }

    fn stage_rocksdb(&self, dir: &Path, staging: &mut Staging, scratch: &Path) -> Result<()> {
        ensure!(!self.input.has_columns(), "a store has no columns for --key and its kin");

        let _progress = ProgressBar::spinner("Reading");
        let scratch = tempfile::tempdir_in(scratch)?;
        let store = RocksDbStore::open(dir, &self.ldb, scratch.path())?;

        let chosen = families::choose(&store, self.column_family.as_deref(), &self.keyspace)?;
        for FamilyImport { family, keyspace } in chosen {
            let by_default = if family.has_ttl { Timestamps::Strip } else { Timestamps::detect() };
            let mut timestamps = self.timestamps(by_default);

            store.scan(family, |mut reader| {
                if self.keys_only {
                    reader.ignore_values();
                }
                staging.add(keyspace, &mut reader, &mut timestamps)
            })?;

            timestamps.report(&dir.display().to_string());
            if family.name != DEFAULT_FAMILY && family.name != keyspace {
                output::note(format_args!("took column family {}", quote(&family.name)));
            }
        }
        Ok(())
    }

    /// What the flags say to do with TTL timestamps, or `by_default` if they say nothing.
    fn timestamps(&self, by_default: Timestamps) -> Timestamps {
        if self.keys_only || self.no_ttl {
            Timestamps::Keep
        } else if self.ttl {
            Timestamps::Strip
        } else {
            by_default
        }
    }
}
