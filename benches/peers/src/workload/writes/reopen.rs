//! Closing a store with half a memtable unflushed, and opening it again.
//!
//! Work can move from the one to the other, so both are timed. Each engine closes in its own way:
//! Skipstone, fjall and redb sync then, and RocksDB and LMDB do not.

use std::time::Instant;

use anyhow::Result;

use super::{Contest, Part, on_store};
use crate::data::{Model, Records};
use crate::engine::Store;
use crate::measure;
use crate::trial::Trial;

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
    entries.iter().try_for_each(|(key, value)| store.put(key, value))?;
    let start = Instant::now();
    store.close()?;
    let closed = Instant::now();
    let store: S = trial.open(&dir)?;
    measure::get_present(&store, &get)?;
    let read = Instant::now();
    for (name, time) in
        [("close", closed - start), ("open and get", read - closed), ("both", read - start)]
    {
        trial.note(format!("{name}, ms"), time.as_secs_f64() * 1e3);
    }
    measure::full_scan(&store, &model).map(drop)
}
