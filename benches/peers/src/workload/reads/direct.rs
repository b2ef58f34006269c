//! Reads that bypass the page cache, so that each waits for the device.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::data::{Model, Records};
use crate::engine::{Name, Setup, Store};
use crate::measure;
use crate::process::io;
use crate::report::Ratio;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part = Part::new(
    "direct",
    "2M records, direct reads",
    Contest {
        engines: &[Name::Skipstone, Name::Rocksdb],
        ratios: &[Ratio::of("rocksdb")],
        run: on_store!(run),
    },
);

const RECORDS: u64 = 2_000_000;
const GETS: u64 = 64_000;
const BATCH_KEYS: usize = 64;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let count = trial.scale.of(GETS);
    let records = Records::distinct(trial.scale.of(RECORDS), trial.seed)?;
    let entries = records.entries();
    let mut model = Model::after(&entries, trial.seed)?;
    let singly = model.gets(count);
    let batched = model.gets(count);

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    measure::load(&store, &entries)?;
    store.close()?;

    read_directly(trial, "get", dir.path(), |store: &S| measure::get_present(store, &singly))?;
    read_directly(trial, "get_many of 64", dir.path(), |store: &S| {
        measure::get_many(store, &batched, BATCH_KEYS)
    })
}

/// Opens the store anew, so that `read` finds nothing in the block cache.
fn read_directly<S: Store>(
    trial: &mut Trial,
    name: &str,
    dir: &Path,
    read: impl FnOnce(&S) -> Result<f64>,
) -> Result<()> {
    let store = S::open(dir, Setup { direct_reads: true, ..Setup::everyday(trial.engine) })?;

    let before = io()?;
    let nanos = read(&store)?;
    let bytes = io()?.since(before).device_read_bytes;
    ensure!(bytes > 0, "no read reached a device: choose a --dir on a disk");

    let keys = trial.scale.of(GETS);
    trial.note(format!("{name}, µs per key"), nanos / 1e3);
    trial.note(format!("{name}, device bytes per key"), bytes as f64 / keys as f64);
    store.close()
}
