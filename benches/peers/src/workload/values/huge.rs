//! The memory that Skipstone needs for values larger than a memtable, beyond the caller's own copy
//! of one. The scale changes their size.

use anyhow::{Result, ensure};
use skipstone::lab::{fill_value, is_value};

use crate::engine::skipstone::Skipstone;
use crate::engine::{Engine, Name};
use crate::process::Baseline;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part};

pub const PART: Part = Part::new(
    "huge",
    "peak memory with three values of 128 MiB",
    Contest { engines: &[Name::Skipstone, Name::SkipstoneInline], ratios: &[], run },
);

const VALUE_BYTES: u64 = 128 << 20;
const KEYS: [&[u8]; 3] = [b"first", b"second", b"third"];

fn run(trial: &mut Trial) -> Result<()> {
    let size = trial.scale.of(VALUE_BYTES) as usize;
    // Not zeros, which would take no memory until they are overwritten.
    let mut value = vec![1; size];

    let dir = trial.dir()?;
    let memory = Baseline::take()?;
    let store: Skipstone = trial.open(&dir)?;

    note_peak(trial, &memory, "put and flush one", || put(&store, KEYS[0], &mut value))?;
    note_peak(trial, &memory, "get one, with the value that it returns", || {
        check_value(&store, KEYS[0], size)
    })?;
    note_peak(trial, &memory, "put and flush two more", || {
        put(&store, KEYS[1], &mut value)?;
        put(&store, KEYS[2], &mut value)
    })?;
    note_peak(trial, &memory, "compact the three", || Ok(store.db.compact()?))?;

    for key in KEYS {
        check_value(&store, key, size)?;
    }
    Ok(())
}

/// Notes the most memory that was in use during `work`.
fn note_peak(
    trial: &mut Trial,
    memory: &Baseline,
    name: &str,
    work: impl FnOnce() -> Result<()>,
) -> Result<()> {
    Baseline::forget_peak()?;
    work()?;
    trial.note(format!("{name}, MiB"), memory.peak_mebibytes()?);
    Ok(())
}

/// Makes the key's value in `buffer`, puts it and flushes it.
fn put(store: &Skipstone, key: &[u8], buffer: &mut [u8]) -> Result<()> {
    fill_value(key, buffer);
    store.put(key, buffer)?;
    store.settle()?;
    Ok(())
}

fn check_value(store: &Skipstone, key: &[u8], size: usize) -> Result<()> {
    let is_right = store.get(key, |value| value.len() == size && is_value(key, value))?;
    ensure!(is_right == Some(true), "a stored key is missing or wrong");
    Ok(())
}
