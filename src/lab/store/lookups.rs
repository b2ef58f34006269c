//! Runs and measures an experiment's lookups.

use crate::lab::measure::{Measurement, measure_in};
use crate::lab::setup::Experiment;
use crate::{Db, Keyspace, Result};

/// Lookups run in rounds of this many. In between, progress is reported and filter memory may move.
pub const ROUND_LOOKUPS: u64 = 8_192;

impl Experiment {
    /// Measures the next `count` of `keys`, which is at least 1. `label` names them in the progress.
    pub(crate) fn look_up(
        &self,
        db: &Db,
        label: &str,
        count: u64,
        keys: impl Iterator<Item: AsRef<[u8]>>,
    ) -> Result<Measurement> {
        self.look_up_in(db, &db.default_keyspace(), label, count, keys)
    }

    /// Like [`look_up`](Self::look_up), in one `keyspace` of `db`.
    pub(crate) fn look_up_in(
        &self,
        db: &Db,
        keyspace: &Keyspace,
        label: &str,
        count: u64,
        mut keys: impl Iterator<Item: AsRef<[u8]>>,
    ) -> Result<Measurement> {
        let stage = self.start_stage(format!("Looking up ({label})"), count);
        let mut total = Measurement::zero();

        let mut remaining = count;
        while remaining > 0 {
            let round = remaining.min(ROUND_LOOKUPS);
            let cost = measure_in(db, keyspace, keys.by_ref().take(round as usize))?;
            total.add(&cost);

            // The store has no threads, so its background work is done here.
            db.wait_idle()?;
            stage.advance(round);
            remaining -= round;
        }
        Ok(total)
    }
}
