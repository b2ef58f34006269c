//! Measures work by reading the counters before and after it.

use std::time::Instant;

use super::kernel::IoCounts;
use super::measurement::Measurement;
use crate::{Db, Keyspace, Result, Stats};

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

/// Like [`measure`], in one `keyspace` of `db`.
pub fn measure_in(
    db: &Db,
    keyspace: &Keyspace,
    keys: impl IntoIterator<Item: AsRef<[u8]>>,
) -> Result<Measurement> {
    let mut lookups = 0;
    let mut found = 0;

    let meter = Meter::start(db);
    for key in keys {
        lookups += 1;
        if keyspace.get(key)?.is_some() {
            found += 1;
        }
    }
    Ok(Measurement { lookups, found, ..meter.stop() })
}

/// A measurement under way: the counters as they were at its start.
pub struct Meter<'a> {
    db: &'a Db,
    stats: Stats,
    kernel: Option<IoCounts>,
    started: Instant,
}

impl<'a> Meter<'a> {
    pub fn start(db: &'a Db) -> Self {
        // The clock starts last and stops first, so that reading the counters is not timed.
        let stats = db.stats();
        let kernel = IoCounts::now();
        Self { db, stats, kernel, started: Instant::now() }
    }

    /// What has been spent since the start. The caller fills in `lookups` and `found`.
    pub fn stop(self) -> Measurement {
        let elapsed = self.started.elapsed();
        let kernel = match (self.kernel, IoCounts::now()) {
            (Some(before), Some(after)) => Some(after.since(before)),
            _ => None,
        };
        let before = self.stats;
        let after = self.db.stats();

        Measurement {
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
            kernel,
        }
    }
}
