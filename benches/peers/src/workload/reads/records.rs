//! A store of records that is far larger than the block cache, loaded and then read in every way.

use anyhow::Result;

use crate::data::{Model, Records, absent_keys};
use crate::engine::Direction::{Backward, Forward};
use crate::engine::Store;
use crate::measure;
use crate::process::disk_bytes;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part =
    Part::new("records", "3M records, settled", Contest::everyday(on_store!(run)));

const RECORDS: u64 = 3_000_000;
const GETS: u64 = 200_000;
const ABSENT_GETS: u64 = 500_000;
const SEEKS: u64 = 100_000;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let Trial { scale, seed, .. } = *trial;
    let records = Records::distinct(scale.of(RECORDS), seed)?;
    let entries = records.entries();
    let mut model = Model::after(&entries, seed)?;
    let gets = model.gets(scale.of(GETS));
    let forward = model.seeks(scale.of(SEEKS), Forward);
    let backward = model.seeks(scale.of(SEEKS), Backward);
    let absent_gets = scale.of(ABSENT_GETS);
    let absent = absent_keys(0..absent_gets, seed);
    let prefixes = absent_keys(absent_gets..absent_gets + scale.of(SEEKS), seed);

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    trial.note("load until settled, ns per key", measure::load(&store, &entries)?);
    trial.note("get, ns", measure::get_present(&store, &gets)?);
    trial.note("get, absent key, ns", measure::get_absent(&store, &absent)?);
    trial.note("seek and read ten, ns", measure::seek(&store, &forward, Forward)?);
    trial.note("seek and read ten backward, ns", measure::seek(&store, &backward, Backward)?);
    trial.note("prefix of an absent id, ns", measure::empty_prefix(&store, &prefixes, Forward)?);
    trial.note("full scan, ns per key", measure::full_scan(&store, &model)?);

    store.close()?;
    trial.note("bytes on disk per key", disk_bytes(dir.path())? as f64 / model.len() as f64);
    Ok(())
}
