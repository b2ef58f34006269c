//! Scans that find nothing: the prefix of an absent id, among records.

use anyhow::{Result, ensure};

use super::{Contest, Part, on_store};
use crate::data::{Model, Records, absent_keys};
use crate::engine::Direction::{Backward, Forward};
use crate::engine::{Name, Store};
use crate::measure;
use crate::process::io;
use crate::report::Ratio;
use crate::trial::Trial;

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
    let (scans, seed) = (trial.scale.of(SCANS), trial.seed);
    let records = Records::distinct(trial.scale.of(RECORDS), seed)?;
    let entries = records.entries();
    let stored = Model::after(&entries, seed)?.gets(scans.div_ceil(100));
    let (forward, backward) = (absent_keys(0..scans, seed), absent_keys(scans..2 * scans, seed));

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    trial.note("load until settled, ns per key", measure::load(&store, &entries)?);
    for (name, direction, prefixes) in
        [("empty prefix", Forward, forward), ("empty prefix backward", Backward, backward)]
    {
        let before = io()?;
        trial.note(format!("{name}, ns"), measure::empty_prefix(&store, &prefixes, direction)?);
        if S::READS_ARE_CALLS {
            let reads = io()?.since(before).read_calls as f64;
            trial.note(format!("{name}, reads per 1,000"), reads * 1e3 / scans as f64);
        }
        // An engine that said "empty" to everything would have passed so far.
        for probe in &stored {
            ensure!(store.has_prefix(&probe.key, direction)?, "a stored id is missing");
        }
    }
    Ok(())
}
