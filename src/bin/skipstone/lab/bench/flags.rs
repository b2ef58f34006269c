//! The flags that all experiments take.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use skipstone::lab::{Experiment, Report, parse_filter};

use super::progress::show_progress;
use super::report::ReportArgs;
use crate::answer::Answer;
use crate::output::parse_count;
use crate::scratch::ScratchDir;

const DEFAULT_BITS_PER_KEY: f64 = 10.0;

/// How to write a filter, for the end of an experiment's help.
pub const FILTER_HELP: &str = "\
A FILTER is none, classic, bloom or ribbon, then :BITS if it has its own bits
per key, and then any of +uniform, +range[:BITS] and one prefix rule:
+prefix:BYTES, +delimiter:CHAR or +every:CHAR.";

/// The flags of experiments that make up their own keys. Each says what its defaults are.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct WorkArgs {
    /// Keys to store, up to 100M [default: 1M]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keys: Option<u64>,
    /// Lookups for each filter, up to 1G [default: 200k]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    lookups: Option<u64>,
    /// The same seed gives the same keys and lookups
    #[arg(long, value_name = "S", default_value_t = 1)]
    seed: u64,
}

impl WorkArgs {
    pub fn lookups(&self) -> Option<u64> {
        self.lookups
    }

    pub fn apply(&self, mut experiment: Experiment) -> Experiment {
        if let Some(keys) = self.keys {
            experiment = experiment.keys(keys);
        }
        if let Some(lookups) = self.lookups {
            experiment = experiment.lookups(lookups);
        }
        experiment.seed(self.seed)
    }
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct SharedArgs {
    /// A filter to compare; several are allowed [default: classic,bloom,ribbon]
    #[arg(long, value_name = "FILTER", value_delimiter = ',', alias = "filters")]
    filter: Vec<String>,
    /// Filter bits for each key, above 0 and up to 64 [default: 10]
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    bits_per_key: Option<f64>,
    /// The size of each value, such as 100 or 4KiB [default: 32]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, alias = "value-bytes")]
    value_size: Option<usize>,
    /// Fill the stores by flushes of this size [default: stores of five sorted runs]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, alias = "memtable-bytes")]
    memtable_size: Option<usize>,
    /// Bypass the page cache, so that every read reaches the device (Linux)
    #[arg(long)]
    direct: bool,
    /// Where stores are built, and removed again [default: the system's temporary directory]
    #[arg(long, value_name = "DIR")]
    temp_dir: Option<PathBuf>,
    #[command(flatten)]
    report: ReportArgs,
}

impl SharedArgs {
    /// Gives `run` the experiment that these flags describe, and writes the report that it returns.
    pub fn run(&self, run: impl FnOnce(Experiment) -> Result<Report>) -> Result<Answer> {
        self.report.check_destinations()?;
        let report = run(self.experiment()?)?;
        self.report.write(&report)?;
        Ok(Answer::Yes)
    }

    /// Lookups in an object store have no chart and read no disk, so some flags make no sense.
    pub fn check_for_url(&self) -> Result<()> {
        ensure!(
            !self.direct && self.report.wants_only_text_or_json(),
            "--direct, --csv, --html and --svg do not go with a URL"
        );
        Ok(())
    }

    pub fn wants_json(&self) -> bool {
        self.report.wants_json()
    }

    pub fn scratch(&self) -> Result<ScratchDir> {
        match &self.temp_dir {
            Some(parent) => ScratchDir::inside(parent),
            None => ScratchDir::new(),
        }
    }

    /// Whether any bits per key were given, for all filters or for one.
    pub fn has_bits(&self) -> bool {
        self.bits_per_key.is_some() || self.filter.iter().any(|filter| has_own_bits(filter))
    }

    fn experiment(&self) -> Result<Experiment> {
        let bits = self.bits_per_key.unwrap_or(DEFAULT_BITS_PER_KEY);
        let mut experiment = Experiment::default().bits_per_key(bits).direct_reads(self.direct);

        for filter in &self.filter {
            experiment = experiment.filter(parse_filter(filter, bits)?);
        }
        if let Some(bytes) = self.value_size {
            experiment = experiment.value_bytes(bytes);
        }
        if let Some(bytes) = self.memtable_size {
            experiment = experiment.memtable_bytes(bytes);
        }
        Ok(show_progress(experiment))
    }
}

/// Whether a filter's text starts like `bloom:8`.
fn has_own_bits(filter: &str) -> bool {
    let kind = filter.split('+').next().unwrap_or_default();
    kind.contains(':')
}

/// A count of bytes, with or without the `B` of its unit: `4096`, `4KiB` or `64M`.
pub fn parse_size(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "expected a whole number of bytes, such as 100, 4KiB or 64MB";

    let number = text.trim().trim_end_matches(['b', 'B']);
    let bytes = parse_count(number).map_err(|_| EXPECTED)?;
    usize::try_from(bytes).map_err(|_| EXPECTED)
}
