//! The memory that Skipstone needs for values larger than a memtable, beyond the caller's own copy
//! of one. The scale changes their size.

use anyhow::{Result, ensure};
use skipstone::lab::{fill_value, is_value};

use super::{Contest, Part};
use crate::engine::skipstone::Skipstone;
use crate::engine::{Engine, Name};
use crate::process::Baseline;
use crate::trial::Trial;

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

    let (dir, memory) = (trial.dir()?, Baseline::take()?);
    let store: Skipstone = trial.open(&dir)?;
    let mut put = |key| {
        fill_value(key, &mut value);
        store.put(key, &value)?;
        store.settle().map(drop)
    };
    let get = |key| {
        let is_right = store.get(key, |value| value.len() == size && is_value(key, value))?;
        ensure!(is_right == Some(true), "a stored key is missing or wrong");
        Ok(())
    };
    let mut peak = |name: &str, work: &mut dyn FnMut() -> Result<()>| {
        Baseline::forget_peak()?;
        work()?;
        memory.peak_mebibytes().map(|peak| trial.note(format!("{name}, MiB"), peak))
    };
    peak("put and flush one", &mut || put(KEYS[0]))?;
    peak("get one, with the value that it returns", &mut || get(KEYS[0]))?;
    peak("put and flush two more", &mut || KEYS[1..].iter().copied().try_for_each(&mut put))?;
    peak("compact the three", &mut || Ok(store.db.compact()?))?;
    KEYS.into_iter().try_for_each(get)
}
