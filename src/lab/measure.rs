//! The measuring loop.

use std::time::{Duration, Instant};

use super::io::IoCounts;
use super::theory::Estimate;
use crate::{Db, Keyspace, Result};

/// What some lookups cost, from [`measure`]. The counts mean what those of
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

/// Looks up each of `keys` in `db`. Whatever other threads do meanwhile is counted too.
///
/// ```
/// use skipstone::lab::{Keys, measure};
///
/// # let dir = tempfile::tempdir()?;
/// # let db = skipstone::Db::open(&dir)?;
/// let keys = Keys::new(7);
/// for index in 0..1_000 {
///     db.put(keys.present(index), "value")?;
/// }
/// db.flush()?;
/// let cost = measure(&db, (0..1_000).map(|index| keys.absent(index)))?;
/// assert!(cost.found == 0 && cost.disk_reads < 30);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn measure(db: &Db, keys: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Measurement> {
    measure_in(db, &db.default_keyspace(), keys)
}

pub(super) fn measure_in(
    db: &Db,
    keyspace: &Keyspace,
    keys: impl IntoIterator<Item: AsRef<[u8]>>,
) -> Result<Measurement> {
    let (mut lookups, mut found) = (0, 0);
    let (cost, ()) = Measurement::of(db, || {
        for key in keys {
            lookups += 1;
            found += u64::from(keyspace.get(key)?.is_some());
        }
        Ok(())
    })?;
    Ok(Measurement { lookups, found, ..cost })
}

impl Measurement {
    /// What `work` costs. The caller fills in `lookups` and `found`.
    pub(super) fn of<T>(db: &Db, work: impl FnOnce() -> Result<T>) -> Result<(Self, T)> {
        let (before, kernel_before, start) = (db.stats(), IoCounts::now(), Instant::now());
        let outcome = work()?;
        let (elapsed, kernel_after, after) = (start.elapsed(), IoCounts::now(), db.stats());
        let cost = Self {
            lookups: 0,
            found: 0,
            elapsed,
            disk_reads: after.disk_reads - before.disk_reads,
            cache_hits: after.cache_hits - before.cache_hits,
            filter_skips: after.filter_skips - before.filter_skips,
            false_positives: after.false_positives - before.false_positives,
            false_positive_cache_hits: after.false_positive_cache_hits
                - before.false_positive_cache_hits,
            range_filter_skips: after.range_filter_skips - before.range_filter_skips,
            range_filter_false_positives: after.range_filter_false_positives
                - before.range_filter_false_positives,
            kernel: kernel_after.zip(kernel_before).map(|(after, before)| after.since(before)),
        };
        Ok((cost, outcome))
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            lookups: self.lookups + other.lookups,
            found: self.found + other.found,
            elapsed: self.elapsed + other.elapsed,
            disk_reads: self.disk_reads + other.disk_reads,
            cache_hits: self.cache_hits + other.cache_hits,
            filter_skips: self.filter_skips + other.filter_skips,
            false_positives: self.false_positives + other.false_positives,
            false_positive_cache_hits: self.false_positive_cache_hits
                + other.false_positive_cache_hits,
            range_filter_skips: self.range_filter_skips + other.range_filter_skips,
            range_filter_false_positives: self.range_filter_false_positives
                + other.range_filter_false_positives,
            kernel: self.kernel.zip(other.kernel).map(|(a, b)| a.combine(b, u64::saturating_add)),
        }
    }

    /// Of the filters asked about a key that their table lacks, the share that said "maybe".
    pub(super) fn false_positive_rate(&self) -> Option<Estimate> {
        Estimate::of_share(self.false_positives, self.false_positives + self.filter_skips)
    }

    /// Each table whose range held a key was a trial: it was read, or it was spared.
    pub(super) fn reads_per_lookup(&self) -> Option<Estimate> {
        let trials =
            self.disk_reads + self.cache_hits + self.filter_skips + self.false_positive_cache_hits;
        let share = Estimate::of_share(self.disk_reads, trials)?;
        Some(share.times(trials as f64 / self.lookups as f64))
    }
}
