//! `skipstone bench sweep`.

use anyhow::{Result, bail};
use skipstone::lab;

use super::flags::{FILTER_HELP, SharedArgs, WorkArgs};
use crate::answer::Answer;

/// Vary one thing, and set what is measured beside theory
#[derive(clap::Args)]
#[command(
    mut_arg("keys", |arg| arg.help("Keys to store, up to 100M [default: 1M, or 500k in a store]")),
    mut_arg("lookups", |arg| arg.help("Lookups for each row, up to 1G [default: 50k to 5M]")),
    mut_arg("filter", |arg| arg.help("A filter to sweep; several are allowed [default: by the sweep]")),
    mut_arg("value_size", |arg| arg.help("The size of each value [default: 32, or 100 for cache]")),
    after_help = format!("{FILTER_HELP}\n\nExamples:\n  skipstone bench sweep --html bits.html\n  \
        skipstone bench sweep probes --bits-per-key 8 --csv\n  \
        skipstone bench sweep skew --filter ribbon:6,ribbon:10")
)]
pub struct Sweep {
    /// What to vary
    #[arg(default_value = "bits", ignore_case = true)]
    what: Variable,
    #[command(flatten)]
    work: WorkArgs,
    #[command(flatten)]
    shared: SharedArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Variable {
    /// Bits per key for each kind of filter, against the lower bound
    #[value(alias = "bits-per-key")]
    Bits,
    /// The number of probes, k
    #[value(alias = "k")]
    Probes,
    /// The hash family, on random keys and on counters
    Hash,
    /// The share of lookups that ask for an absent key
    Absent,
    /// Equal bits for every table, against optimised bits
    Allocation,
    /// The share of misses that fall in a tenth of the key range
    Skew,
    /// The size of the block cache, with and without admission
    Cache,
    /// How often each absent key is asked for, with and without remembering false positives
    #[value(alias = "repeat")]
    Repeats,
    /// The width of a scan's range, with and without a range filter
    #[value(aliases = ["ranges", "range-width", "width"])]
    Range,
}

impl Variable {
    fn sweep(self) -> lab::Sweep {
        match self {
            Self::Bits => lab::Sweep::Bits,
            Self::Probes => lab::Sweep::Probes,
            Self::Hash => lab::Sweep::Hash,
            Self::Absent => lab::Sweep::Absent,
            Self::Allocation => lab::Sweep::Allocation,
            Self::Skew => lab::Sweep::Skew,
            Self::Cache => lab::Sweep::Cache,
            Self::Repeats => lab::Sweep::Repeats,
            Self::Range => lab::Sweep::RangeWidth,
        }
    }
}

impl Sweep {
    pub fn run(&self) -> Result<Answer> {
        let varies_bits = matches!(self.what, Variable::Bits | Variable::Allocation);
        if varies_bits && self.shared.has_bits() {
            bail!(
                "this sweep varies the bits per key, so it takes no --bits-per-key, and no :BITS \
                 in --filter"
            );
        }

        self.shared.run(|experiment| {
            let scratch = self.shared.scratch()?;
            Ok(self.work.apply(experiment).sweep(scratch.path(), self.what.sweep())?)
        })
    }
}
