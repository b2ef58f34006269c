//! Scans that find nothing: the prefix of an absent id, among records.

use anyhow::{Result, ensure};

use crate::data::{Model, Probe, Records, absent_keys};
use crate::engine::Direction::{Backward, Forward};
use crate::engine::{Direction, Name, Store};
use crate::measure;
use crate::process::io;
use crate::report::Ratio;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part = Part::new(
    "prefix",
    "empty prefix scans of 3M records",
    Contest {
        engines: &[
            Name::Skipstone,
            Name::SkipstoneRange,
            Name::Rocksdb,
            Name::Fjall,
            Name::Redb,
            Name::Lmdb,
        ],
        ratios: &[
            Ratio::of("rocksdb"),
            Ratio::of("lmdb"),
            Ratio::of("rocksdb").over("skipstone-range"),
            Ratio::of("lmdb").over("skipstone-range"),
        ],
        run: on_store!(run),
    },
);

const RECORDS: u64 = 3_000_000;
const SCANS: u64 = 200_000;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let Trial { scale, seed, .. } = *trial;
    let scans = scale.of(SCANS);
    let records = Records::distinct(scale.of(RECORDS), seed)?;
    let entries = records.entries();
    let stored = Model::after(&entries, seed)?.gets(scans.div_ceil(100));
    let forward = absent_keys(0..scans, seed);
    let backward = absent_keys(scans..2 * scans, seed);

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    trial.note("load until settled, ns per key", measure::load(&store, &entries)?);

    scan_absent(trial, "empty prefix", &store, &forward, Forward)?;
    check_stored(&store, &stored, Forward)?;
    scan_absent(trial, "empty prefix backward", &store, &backward, Backward)?;
    check_stored(&store, &stored, Backward)
}

fn scan_absent<S: Store>(
    trial: &mut Trial,
    name: &str,
    store: &S,
    prefixes: &[Vec<u8>],
    direction: Direction,
) -> Result<()> {
    let before = io()?;
    trial.note(format!("{name}, ns"), measure::empty_prefix(store, prefixes, direction)?);

    if S::READS_ARE_CALLS {
        let reads = io()?.since(before).read_calls as f64;
        trial.note(format!("{name}, reads per 1,000"), reads * 1e3 / prefixes.len() as f64);
    }
    Ok(())
}

/// Without this, an engine that said "empty" to everything would pass.
fn check_stored(store: &impl Store, stored: &[Probe], direction: Direction) -> Result<()> {
    for probe in stored {
        ensure!(store.has_prefix(&probe.key, direction)?, "a stored id is missing");
    }
    Ok(())
}
