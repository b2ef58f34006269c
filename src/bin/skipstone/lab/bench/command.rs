//! `skipstone bench`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use skipstone::lab::{Experiment, Report};

use super::flags::{FILTER_HELP, SharedArgs, WorkArgs};
use super::sweep::Sweep;
use super::trace::Trace;
use super::ycsb::Ycsb;
use crate::access::{location, open};
use crate::answer::Answer;
use crate::flags::keyspace;
use crate::input::InputArgs;
use crate::output::{byte_size, note};
use crate::remote;

/// The most memory that a file's keys may take.
const MAX_KEY_LIST_BYTES: usize = 2 << 30;
/// About what a key in a list takes beside its bytes.
const KEY_OVERHEAD_BYTES: usize = 48;

/// Count the disk reads that filters avoid
///
/// Builds the same store with no filter and with each filter, in a temporary directory, and looks
/// up 200,000 absent keys in each with the block cache off.
#[derive(clap::Args)]
#[command(
    args_conflicts_with_subcommands = true,
    // Otherwise `--key 5000`, mistyped for `--keys`, would be ignored.
    mut_group("InputArgs", |group| group.requires("keys_from")),
    after_help = format!("{FILTER_HELP}\n\nExamples:\n  skipstone bench\n  \
        skipstone bench --filter bloom:10,ribbon:7 --memtable-size 4MiB\n  \
        skipstone bench --keys-from words.txt --bits-per-key 8 --html report.html\n  \
        skipstone bench --store data --keys-from lookups.txt")
)]
pub struct Bench {
    #[command(subcommand)]
    subcommand: Option<Subcommand>,
    /// Store half of this file's keys and look up the other half; `-` is standard input
    #[arg(long, value_name = "FILE")]
    keys_from: Option<PathBuf>,
    /// Look up all the keys of --keys-from in this store or URL, which is only read
    #[arg(
        long,
        value_name = "DIR",
        requires = "keys_from",
        conflicts_with_all = [
            "keys", "seed", "filter", "bits_per_key", "value_size", "memtable_size", "temp_dir"
        ]
    )]
    store: Option<PathBuf>,
    /// The keyspace of --store to look in [default: the default one]
    #[arg(long, value_name = "NAME", requires = "store", value_parser = keyspace::parse_name)]
    keyspace: Option<String>,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    shared: SharedArgs,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(clap::Subcommand)]
enum Subcommand {
    Sweep(Sweep),
    Trace(Trace),
    Ycsb(Ycsb),
}

impl Bench {
    pub fn run(self) -> Result<Answer> {
        match &self.subcommand {
            Some(Subcommand::Sweep(command)) => command.run(),
            Some(Subcommand::Trace(command)) => command.run(),
            Some(Subcommand::Ycsb(command)) => command.run(),
            None => self.compare_filters(),
        }
    }

    fn compare_filters(&self) -> Result<Answer> {
        let url = self.store.as_deref().and_then(location::as_url);
        if let (Some(url), Some(keys_path)) = (url, &self.keys_from) {
            return self.count_requests(url, keys_path);
        }

        self.shared.run(|experiment| {
            let experiment = self.work.apply(experiment);
            match &self.keys_from {
                Some(keys_path) => self.run_on_file(&experiment, keys_path),
                None => Ok(experiment.bench(self.shared.scratch()?.path())?),
            }
        })
    }

    /// Looks up a file's keys in the backup at `url`, where it lies.
    fn count_requests(&self, url: &str, keys_path: &Path) -> Result<Answer> {
        self.shared.check_for_url()?;

        let mut keys = self.read_keys(keys_path)?;
        if let Some(lookups) = self.work.lookups() {
            keys.truncate(usize::try_from(lookups).unwrap_or(usize::MAX));
        }

        let db = open::backup(url, &open::options().cache_bytes(0))?;
        let keyspace = keyspace::find(&db, self.keyspace_name())?;
        remote::bench(&db, &keyspace, &keys, self.shared.wants_json())
    }

    fn run_on_file(&self, experiment: &Experiment, keys_path: &Path) -> Result<Report> {
        let keys = self.read_keys(keys_path)?;
        let mut report = match &self.store {
            Some(store) => experiment.replay_in(store, &self.find_keyspace(store)?, &keys)?,
            None => experiment.bench_keys(self.shared.scratch()?.path(), &keys)?,
        };
        report.record("keys_from", &keys_path.to_string_lossy());
        Ok(report)
    }

    fn keyspace_name(&self) -> &str {
        self.keyspace.as_deref().unwrap_or(keyspace::DEFAULT)
    }

    /// The library's name for the keyspace to look in. If none was chosen and there is a choice,
    /// a note says so.
    fn find_keyspace(&self, store: &Path) -> Result<String> {
        let db = open::read_only(store)?;
        let name = keyspace::find(&db, self.keyspace_name())?.name().to_owned();

        let named_keyspaces = db.keyspace_names();
        if self.keyspace.is_none() && !named_keyspaces.is_empty() {
            let others = keyspace::list(&named_keyspaces);
            note(format_args!("looking in the default keyspace, and not in {others}"));
        }
        Ok(name)
    }

    fn read_keys(&self, path: &Path) -> Result<Vec<Box<[u8]>>> {
        let mut reader = self.input.keys(path, Some("Reading"))?;
        let mut keys = Vec::new();
        let mut memory_bytes = 0;

        while let Some(record) = reader.next_record()? {
            memory_bytes += record.key.len() + KEY_OVERHEAD_BYTES;
            ensure!(
                memory_bytes <= MAX_KEY_LIST_BYTES,
                "{}: line {}: the keys so far take over the limit of {} of memory",
                path.display(),
                record.line,
                byte_size(MAX_KEY_LIST_BYTES as u64)
            );
            keys.push(record.key.into());
        }
        Ok(keys)
    }
}
