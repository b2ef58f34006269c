//! `skipstone bench`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use skipstone::lab::{Experiment, Report};

use super::shared::{FILTER_HELP, SharedArgs, WorkArgs};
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
const MAX_LIST_BYTES: usize = 2 << 30;
/// About what a key in a list takes beside its bytes.
const OVERHEAD_BYTES: usize = 48;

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
    other: Option<Other>,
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
enum Other {
    Sweep(Sweep),
    Trace(Trace),
    Ycsb(Ycsb),
}

impl Bench {
    pub fn run(self) -> Result<Answer> {
        match &self.other {
            Some(Other::Sweep(command)) => command.run(),
            Some(Other::Trace(command)) => command.run(),
            Some(Other::Ycsb(command)) => command.run(),
            None => self.compare(),
        }
    }

    fn compare(&self) -> Result<Answer> {
        let url = self.store.as_deref().and_then(location::as_url);
        if let Some((url, path)) = url.zip(self.keys_from.as_deref()) {
            return self.count_requests(url, path);
        }
        self.shared.run(|experiment| {
            let experiment = self.work.apply(experiment);
            match &self.keys_from {
                Some(path) => self.run_on_file(&experiment, path),
                None => Ok(experiment.bench(self.shared.scratch()?.path())?),
            }
        })
    }

    fn count_requests(&self, url: &str, path: &Path) -> Result<Answer> {
        let (json, mut keys) = (self.shared.only_text_or_json()?, self.read_keys(path)?);
        keys.truncate(self.work.lookups().and_then(|n| n.try_into().ok()).unwrap_or(usize::MAX));
        let db = open::backup(url, &open::options().cache_bytes(0))?;
        let keyspace = keyspace::find(&db, self.keyspace.as_deref().unwrap_or(keyspace::DEFAULT))?;
        remote::bench(&db, &keyspace, &keys, json)
    }

    fn run_on_file(&self, experiment: &Experiment, path: &Path) -> Result<Report> {
        let keys = self.read_keys(path)?;
        let mut report = match &self.store {
            Some(store) => {
                let (db, name) = (open::read_only(store)?, self.keyspace.as_deref());
                let found =
                    keyspace::find(&db, name.unwrap_or(keyspace::DEFAULT))?.name().to_owned();
                let others = db.keyspace_names();
                drop(db);
                if name.is_none() && !others.is_empty() {
                    let others = keyspace::list(&others);
                    note(format_args!("looking in the default keyspace, and not in {others}"));
                }
                experiment.replay_in(store, &found, &keys)?
            }
            None => experiment.bench_keys(self.shared.scratch()?.path(), &keys)?,
        };
        report.record("keys_from", &path.to_string_lossy());
        Ok(report)
    }

    fn read_keys(&self, path: &Path) -> Result<Vec<Box<[u8]>>> {
        let mut reader = self.input.keys(path, Some("Reading"))?;
        let (mut keys, mut bytes) = (Vec::new(), 0);
        while let Some(record) = reader.next_record()? {
            bytes += record.key.len() + OVERHEAD_BYTES;
            ensure!(
                bytes <= MAX_LIST_BYTES,
                "{}: line {}: the keys so far take over the limit of {} of memory",
                path.display(),
                record.line,
                byte_size(MAX_LIST_BYTES as u64)
            );
            keys.push(record.key.into());
        }
        Ok(keys)
    }
}
