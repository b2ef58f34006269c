//! Reads just after heavy writes, with the memtable part full and compactions under way.

use anyhow::Result;
use skipstone::lab::Chooser;

use crate::data::{Model, Records};
use crate::engine::Direction::{Backward, Forward};
use crate::engine::Store;
use crate::measure;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part = Part::new(
    "churn",
    "1M records, then 2M skewed updates and inserts, not settled",
    Contest::everyday(on_store!(run)),
);

const RECORDS: u64 = 1_000_000;
const WRITES: u64 = 2_000_000;
/// One write in so many inserts a record. The others update one, by Zipf's law.
const INSERT_EVERY: u64 = 4;
/// Few, so that they end before the engine has caught up.
const READS: u64 = 50_000;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let Trial { scale, seed, .. } = *trial;
    let loaded = scale.of(RECORDS);
    let written = record_numbers(loaded, scale.of(WRITES), seed)?;
    let records = Records::numbered((0..loaded).chain(written), seed)?;
    let entries = records.entries();
    let mut model = Model::after(&entries, seed)?;
    let forward = model.seeks(scale.of(READS), Forward);
    let backward = model.seeks(scale.of(READS), Backward);
    let gets = model.gets(scale.of(READS));

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    let (load, writes) = entries.split_at(loaded as usize);
    measure::load(&store, load)?;
    trial.note("update or insert, ns", measure::write(&store, writes)?);
    trial.note("seek and read ten, ns", measure::seek(&store, &forward, Forward)?);
    trial.note("then backward, ns", measure::seek(&store, &backward, Backward)?);
    trial.note("then get, ns", measure::get_present(&store, &gets)?);
    Ok(())
}

/// The record that each write is for, in a store that starts with `loaded` records.
fn record_numbers(loaded: u64, writes: u64, seed: u64) -> Result<impl Iterator<Item = u64>> {
    let popular = Chooser::zipfian(loaded, seed)?;
    Ok((0..writes).zip(popular).map(move |(write, updated)| {
        let is_insert = write % INSERT_EVERY == 0;
        if is_insert { loaded + write / INSERT_EVERY } else { updated }
    }))
}
