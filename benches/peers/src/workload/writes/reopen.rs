//! Closing a store with half a memtable unflushed, and opening it again.
//!
//! Work can move from the one to the other, so both are timed. Each engine closes in its own way:
//! Skipstone, fjall and redb sync then, and RocksDB and LMDB do not.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::data::{Model, Records};
use crate::engine::Store;
use crate::measure;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part = Part::new(
    "reopen",
    "150,000 records put (32 MiB), a clean close, then open and get",
    Contest::everyday(on_store!(run)),
);

const RECORDS: u64 = 150_000;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let records = Records::distinct(trial.scale.of(RECORDS), trial.seed)?;
    let entries = records.entries();
    let mut model = Model::after(&entries, trial.seed)?;
    let get = model.gets(1);

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    for (key, value) in &entries {
        store.put(key, value)?;
    }

    let start = Instant::now();
    store.close()?;
    let closed = Instant::now();
    let store: S = trial.open(&dir)?;
    measure::get_present(&store, &get)?;
    let answered = Instant::now();

    trial.note("close, ms", millis(closed - start));
    trial.note("open and get, ms", millis(answered - closed));
    trial.note("both, ms", millis(answered - start));

    // This checks that no put was lost.
    measure::full_scan(&store, &model)?;
    Ok(())
}

fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
