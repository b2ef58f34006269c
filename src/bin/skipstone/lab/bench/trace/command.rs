//! `skipstone bench trace`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use skipstone::lab;

use super::columns::ColumnArgs;
use super::parser::StepParser;
use crate::answer::Answer;
use crate::input::{InputArgs, check_files};
use crate::lab::bench::flags::{FILTER_HELP, SharedArgs, parse_size};
use crate::output::parse_count;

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

        self.shared.run(|mut experiment| {
            if let Some(bytes) = self.cache_size {
                experiment = experiment.cache_bytes(bytes);
            }
            let scratch = self.shared.scratch()?;
            let mut trace = experiment.trace(scratch.path())?;

            let mut remaining = self.operations.unwrap_or(u64::MAX);
            for path in &self.files {
                remaining -= self.replay_file(path, &mut trace, remaining)?;
            }

            let mut report = trace.finish()?;
            let names: Vec<_> = self.files.iter().map(|path| path.to_string_lossy()).collect();
            report.record("trace_from", &names.join(", "));
            Ok(report)
        })
    }

    /// Gives `trace` up to `limit` operations of one file, and returns how many.
    fn replay_file(&self, path: &Path, trace: &mut lab::Trace, limit: u64) -> Result<u64> {
        let mut parser = StepParser::new(&self.columns);
        let mut reader = self.input.pairs_with(&parser.column_names(), path, Some("Replaying"))?;
        let file = reader.name().to_owned();

        for replayed in 0..limit {
            let Some(record) = reader.next_record()? else {
                parser.finish().context(file)?;
                return Ok(replayed);
            };
            let location = || format!("{file}: line {}", record.line);
            let step = parser.parse(&record, &file).with_context(location)?;

            // Only invalid input is this line's fault. Another error may come from an earlier one.
            match trace.push(step.key, step.operation) {
                Ok(()) => {}
                Err(error @ skipstone::Error::InvalidInput { .. }) => {
                    return Err(error).with_context(location);
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(limit)
    }
}
