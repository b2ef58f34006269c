//! `skipstone bench ycsb`.

use anyhow::Result;
use skipstone::lab::Workload;

use super::shared::SharedArgs;
use crate::Answer;

/// Run YCSB's core workloads with and without filters
///
/// By default: 100,000 operations on 100,000 records of 1,000 bytes, chosen by a scrambled Zipfian.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone bench ycsb\n  \
    skipstone bench ycsb a c --absent 0.5 --threads 4")]
pub struct Ycsb {
    /// The workloads to run [default: all]
    #[arg(value_name = "WORKLOAD", ignore_case = true, value_delimiter = ',')]
    workloads: Vec<Letter>,
    /// The share of plain reads that ask for an absent key, from 0 to 1
    #[arg(long, value_name = "FRACTION", default_value_t = 0.0, allow_negative_numbers = true)]
    absent: f64,
    /// Threads that share the operations, up to 256
    #[arg(long, value_name = "N", default_value_t = 1)]
    threads: usize,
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

impl Ycsb {
    pub fn run(&self) -> Result<Answer> {
        use Workload::{A, B, C, D, E, F};
        let workloads: Vec<_> =
            self.workloads.iter().map(|&letter| [A, B, C, D, E, F][letter as usize]).collect();
        self.shared.run(|experiment| {
            let experiment = experiment.absent_share(self.absent).threads(self.threads);
            Ok(experiment.ycsb(self.shared.scratch()?.path(), &workloads)?)
        })
    }
}
