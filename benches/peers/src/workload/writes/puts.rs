//! Single puts of records into an empty store. A figure is the time until the last put has
//! returned, over the puts of all threads.

use anyhow::Result;

use super::{Contest, Part, on_store};
use crate::data::{Model, Records};
use crate::engine::Store;
use crate::measure;
use crate::trial::Trial;

pub const SYNCED: Part =
    Part::new("synced", "synced puts of records", Contest::everyday(on_store!(synced)));
pub const PLAIN: Part =
    Part::new("puts", "1M plain puts of records", Contest::everyday(on_store!(plain)));

fn synced<S: Store>(trial: &mut Trial) -> Result<()> {
    let one = puts(trial, 10_000, 1, S::put_synced)?;
    trial.note("synced put, one thread, µs", one / 1e3);
    let eight = puts(trial, 40_000, 8, S::put_synced)?;
    trial.note("synced put, eight threads, µs", eight / 1e3);
    Ok(())
}

fn plain<S: Store>(trial: &mut Trial) -> Result<()> {
    let four = puts(trial, 1_000_000, 4, S::put)?;
    trial.note("put, four threads, ns", four);
    Ok(())
}

fn puts<S: Store>(
    trial: &Trial,
    count: u64,
    threads: u64,
    put: impl Fn(&S, &[u8], &[u8]) -> Result<()> + Sync,
) -> Result<f64> {
    let share = trial.scale.of(count / threads);
    let records = Records::distinct(share * threads, trial.seed)?;
    let entries = records.entries();
    let shares: Vec<_> = entries.chunks(share as usize).collect();

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    let nanos = measure::each_in_threads(&shares, |(key, value)| put(&store, key, value))?;
    measure::full_scan(&store, &Model::after(&entries, trial.seed)?)?;
    Ok(nanos)
}
