//! `skipstone bench ycsb`.

use anyhow::Result;
use skipstone::lab::Workload;

use super::flags::{FILTER_HELP, SharedArgs, WorkArgs, parse_size};
use crate::answer::Answer;

/// Run YCSB's core workloads with and without filters
///
/// Runs each workload on a fresh store for each filter, and on one without. Records are chosen
/// as YCSB chooses them.
#[derive(clap::Args)]
#[command(
    mut_arg("keys", |arg| {
        arg.visible_alias("records").help("Records to load, up to 10M [default: 100k]")
    }),
    mut_arg("lookups", |arg| {
        arg.visible_alias("operations").help("Operations in each run, up to 1G [default: 100k]")
    }),
    mut_arg("seed", |arg| arg.help("The same seed gives the same records and choices")),
    mut_arg("filter", |arg| arg.help("A filter to compare; several are allowed [default: bloom]")),
    mut_arg("value_size", |arg| arg.help("The size of each record, such as 4KiB [default: 1000]")),
    mut_arg("memtable_size", |arg| arg.help("The memtable's size [default: 1/32 of the records]")),
    after_help = format!("{FILTER_HELP}\n\nExamples:\n  skipstone bench ycsb\n  \
        skipstone bench ycsb a c --absent 50% --threads 4 --filter bloom,ribbon")
)]
pub struct Ycsb {
    /// The workloads to run [default: all]
    #[arg(value_name = "WORKLOAD", ignore_case = true, value_delimiter = ',')]
    workloads: Vec<Letter>,
    /// The share of plain reads that ask for an absent key, such as 0.5 or 50%
    #[arg(
        long,
        value_name = "SHARE",
        default_value_t = 0.0,
        value_parser = parse_share,
        allow_negative_numbers = true
    )]
    absent: f64,
    /// Threads that share the operations, up to 256
    #[arg(long, value_name = "N", default_value_t = 1)]
    threads: usize,
    /// The size of the block cache [default: a tenth of the records]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, alias = "cache-bytes")]
    cache_size: Option<usize>,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    shared: SharedArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Letter {
    /// 50% reads, 50% updates
    A,
    /// 95% reads, 5% updates
    B,
    /// Only reads
    C,
    /// 95% reads of the latest records, 5% inserts
    D,
    /// 95% scans of 1 to 100 records, 5% inserts
    E,
    /// 50% reads, 50% read-modify-writes
    F,
}

impl Letter {
    fn workload(self) -> Workload {
        match self {
            Self::A => Workload::A,
            Self::B => Workload::B,
            Self::C => Workload::C,
            Self::D => Workload::D,
            Self::E => Workload::E,
            Self::F => Workload::F,
        }
    }
}

impl Ycsb {
    pub fn run(&self) -> Result<Answer> {
        let workloads: Vec<_> = self.workloads.iter().map(|letter| letter.workload()).collect();

        self.shared.run(|experiment| {
            let mut experiment =
                self.work.apply(experiment).absent_share(self.absent).threads(self.threads);
            if let Some(bytes) = self.cache_size {
                experiment = experiment.cache_bytes(bytes);
            }

            let scratch = self.shared.scratch()?;
            Ok(experiment.ycsb(scratch.path(), &workloads)?)
        })
    }
}

/// A fraction or a percentage: `0.5` or `50%`.
fn parse_share(text: &str) -> Result<f64, &'static str> {
    const EXPECTED: &str = "expected from 0 to 1, or 0% to 100%";

    let parse = |number: &str| number.trim().parse::<f64>().map_err(|_| EXPECTED);
    let share = match text.trim().strip_suffix('%') {
        Some(percent) => parse(percent)? / 100.0,
        None => parse(text)?,
    };
    if (0.0..=1.0).contains(&share) { Ok(share) } else { Err(EXPECTED) }
}
