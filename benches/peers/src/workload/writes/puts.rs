//! Single puts of records into an empty store. A figure is the time until the last put has
//! returned, over the puts of all threads.

use anyhow::Result;

use crate::data::{Model, Records};
use crate::engine::Store;
use crate::measure;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const SYNCED: Part =
    Part::new("synced", "synced puts of records", Contest::everyday(on_store!(synced)));
pub const PLAIN: Part =
    Part::new("puts", "1M plain puts of records", Contest::everyday(on_store!(plain)));

/// So many puts, shared among so many threads.
struct Load {
    puts: u64,
    threads: u64,
}

fn synced<S: Store>(trial: &mut Trial) -> Result<()> {
    let nanos = time_puts(trial, Load { puts: 10_000, threads: 1 }, S::put_synced)?;
    trial.note("synced put, one thread, µs", nanos / 1e3);

    let nanos = time_puts(trial, Load { puts: 40_000, threads: 8 }, S::put_synced)?;
    trial.note("synced put, eight threads, µs", nanos / 1e3);
    Ok(())
}

fn plain<S: Store>(trial: &mut Trial) -> Result<()> {
    let nanos = time_puts(trial, Load { puts: 1_000_000, threads: 4 }, S::put)?;
    trial.note("put, four threads, ns", nanos);
    Ok(())
}

fn time_puts<S: Store>(
    trial: &Trial,
    Load { puts, threads }: Load,
    put: impl Fn(&S, &[u8], &[u8]) -> Result<()> + Sync,
) -> Result<f64> {
    let share = trial.scale.of(puts / threads);
    let records = Records::distinct(share * threads, trial.seed)?;
    let entries = records.entries();
    let shares: Vec<_> = entries.chunks(share as usize).collect();

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    let nanos = measure::each_in_threads(&shares, |(key, value)| put(&store, key, value))?;

    // This checks that no put was lost.
    measure::full_scan(&store, &Model::after(&entries, trial.seed)?)?;
    Ok(nanos)
}
