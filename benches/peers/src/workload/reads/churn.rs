//! Reads just after heavy writes, with the memtable part full and compactions under way.

use anyhow::Result;
use skipstone::lab::Chooser;

use super::{Contest, Part, on_store};
use crate::data::{Model, Records};
use crate::engine::Direction::{Backward, Forward};
use crate::engine::Store;
use crate::measure;
use crate::trial::Trial;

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
    let (scale, seed, loaded) = (trial.scale, trial.seed, trial.scale.of(RECORDS));
    let writes = (0..scale.of(WRITES)).zip(Chooser::zipfian(loaded, seed)?).map(|(at, updated)| {
        if at % INSERT_EVERY == 0 { loaded + at / INSERT_EVERY } else { updated }
    });
    let records = Records::numbered((0..loaded).chain(writes), seed)?;
    let entries = records.entries();
    let mut model = Model::after(&entries, seed)?;
    let [forward, backward] = [Forward, Backward].map(|way| model.seeks(scale.of(READS), way));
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
