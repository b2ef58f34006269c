//! What a piece of work cost, and the rates that follow from it.

use std::time::Duration;

use super::estimate::Estimate;
use super::kernel::IoCounts;

/// What some lookups cost, from [`measure`](crate::lab::measure()). The counts mean what those of
/// [`Stats`](crate::Stats) do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Measurement {
    /// Keys looked up.
    pub lookups: u64,
    /// Those that had a value.
    pub found: u64,
    /// The time that they took, with that of making the keys.
    pub elapsed: Duration,
    /// Read calls sent to table files.
    pub disk_reads: u64,
    /// Blocks served from the block cache.
    pub cache_hits: u64,
    /// Filters that said "absent".
    pub filter_skips: u64,
    /// Filters that said "maybe" in vain.
    pub false_positives: u64,
    /// False positives that were remembered, and so cost no read.
    pub false_positive_cache_hits: u64,
    /// Range filters that said "empty".
    pub range_filter_skips: u64,
    /// Range filters that said "maybe" in vain.
    pub range_filter_false_positives: u64,
    /// What the kernel counted for the whole process meanwhile, on Linux.
    pub kernel: Option<IoCounts>,
}

impl Measurement {
    /// The start of a sum. It keeps the kernel's counts as long as all that is added has them.
    pub(crate) fn zero() -> Self {
        Self { kernel: Some(IoCounts::default()), ..Self::default() }
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.lookups += other.lookups;
        self.found += other.found;
        self.elapsed += other.elapsed;
        self.disk_reads += other.disk_reads;
        self.cache_hits += other.cache_hits;
        self.filter_skips += other.filter_skips;
        self.false_positives += other.false_positives;
        self.false_positive_cache_hits += other.false_positive_cache_hits;
        self.range_filter_skips += other.range_filter_skips;
        self.range_filter_false_positives += other.range_filter_false_positives;
        self.kernel = match (self.kernel, other.kernel) {
            (Some(sum), Some(more)) => Some(sum.plus(more)),
            _ => None,
        };
    }

    /// Of the filters asked about a key that their table lacks, the share that said "maybe".
    pub(crate) fn false_positive_rate(&self) -> Option<Estimate> {
        Estimate::of_share(self.false_positives, self.false_positives + self.filter_skips)
    }

    /// Each table whose range held a key counts as a trial: it was either read or not.
    pub(crate) fn reads_per_lookup(&self) -> Option<Estimate> {
        let avoided = self.cache_hits + self.filter_skips + self.false_positive_cache_hits;
        let trials = self.disk_reads + avoided;

        let share = Estimate::of_share(self.disk_reads, trials)?;
        Some(share.times(trials as f64 / self.lookups as f64))
    }
}
