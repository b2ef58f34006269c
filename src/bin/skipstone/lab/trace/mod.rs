//! `skipstone bench trace`.

mod steps;
mod words;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use skipstone::lab::{self, Experiment};

use super::shared::{FILTER_HELP, SharedArgs, parse_size};
use crate::answer::Answer;
use crate::input::{InputArgs, check_files};
use crate::output::parse_count;
use steps::{ColumnArgs, Steps};

const FILE_HELP: &str = "\
A trace is CSV, TSV or JSON with these columns or fields:
  op     get, put, delete, scan or prefix; without it, get and put on a miss
  key    the key, the start of a scan, or the prefix
  value  what is put, of which only the size counts; or size, in bytes
  end    the key before which a scan stops
  limit  the most entries that a scan reads
It may also be one key a line, or lines such as `get KEY`, `put KEY VALUE`,
`delete KEY`, `scan KEY LIMIT`, `range KEY END` and `prefix KEY`.";

/// Replay your own gets, puts, deletes and scans against each filter
///
/// Every filter gets a store that starts empty. A file of keys alone is replayed as a read-through
/// cache: get, and put on a miss. Files are streamed, so they may be of any length.
#[derive(clap::Args)]
#[command(
    mut_arg("value_size", |arg| arg.help("The size of each value [default: the trace's, or 100]")),
    mut_arg("memtable_size", |arg| {
        arg.help("The memtable's size [default: 4MiB, or less for a short trace]")
    }),
    after_help = format!("{FILE_HELP}\n\n{FILTER_HELP}\n\nExamples:\n  \
        skipstone bench trace requests.txt\n  \
        skipstone bench trace load.csv run.csv.gz --filter bloom,ribbon:7\n  \
        skipstone bench trace log.csv --no-header --key 2 --op-column 6")
)]
pub struct Trace {
    /// The trace, in one file or in several that follow each other; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Stop after this many operations
    #[arg(long, value_name = "N", value_parser = parse_count, alias = "lookups")]
    operations: Option<u64>,
    /// The size of the block cache [default: 0]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, alias = "cache-bytes")]
    cache_size: Option<usize>,
    #[command(flatten)]
    shared: SharedArgs,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    columns: ColumnArgs,
}

impl Trace {
    pub fn run(&self) -> Result<Answer> {
        check_files(&self.files)?;
        self.shared.run(|experiment| {
            let experiment = self.cache_size.into_iter().fold(experiment, Experiment::cache_bytes);
            let scratch = self.shared.scratch()?;
            let mut trace = experiment.trace(scratch.path())?;
            let mut left = self.operations.unwrap_or(u64::MAX);
            for path in &self.files {
                self.replay(path, &mut trace, &mut left)?;
            }
            let mut report = trace.finish()?;
            let names: Vec<_> = self.files.iter().map(|path| path.to_string_lossy()).collect();
            report.record("trace_from", &names.join(", "));
            Ok(report)
        })
    }

    /// Gives `trace` the operations of one file, but no more than are `left`.
    fn replay(&self, path: &Path, trace: &mut lab::Trace, left: &mut u64) -> Result<()> {
        let (mut steps, progress) = (Steps::new(&self.columns), Some("Replaying"));
        let mut reader = self.input.pairs_with(&steps.names(), path, progress)?;
        let name = reader.name().to_owned();
        while *left > 0 {
            let Some(record) = reader.next_record()? else {
                return steps.finish().context(name);
            };
            let place = || format!("{name}: line {}", record.line);
            let (key, operation) = steps.read(&record, &name).with_context(place)?;
            match trace.push(key, operation) {
                refused @ Err(skipstone::Error::InvalidInput { .. }) => {
                    refused.with_context(place)?
                }
                outcome => outcome?,
            }
            *left -= 1;
        }
        Ok(())
    }
}
