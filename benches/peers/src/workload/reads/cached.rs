//! A store of records that is flushed, and small enough for every engine's cache.

use anyhow::Result;

use crate::data::{Model, Records};
use crate::engine::Direction::{Backward, Forward};
use crate::engine::Store;
use crate::measure;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part =
    Part::new("cached", "50,000 records, all cached", Contest::everyday(on_store!(run)));

const RECORDS: u64 = 50_000;
const GETS: u64 = 1_000_000;
const SEEKS: u64 = 300_000;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let Trial { scale, seed, .. } = *trial;
    let records = Records::distinct(scale.of(RECORDS), seed)?;
    let entries = records.entries();
    let mut model = Model::after(&entries, seed)?;
    let gets = model.gets(scale.of(GETS));
    let forward = model.seeks(scale.of(SEEKS), Forward);
    let backward = model.seeks(scale.of(SEEKS), Backward);

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    measure::load(&store, &entries)?;

    // Every key is read twice, for a cache that admits a block only when it is asked for again.
    for (key, _) in entries.iter().chain(&entries) {
        store.get(key, |_| ())?;
    }

    trial.note("get, ns", measure::get_present(&store, &gets)?);
    trial.note("seek and read ten, ns", measure::seek(&store, &forward, Forward)?);
    trial.note("seek and read ten backward, ns", measure::seek(&store, &backward, Backward)?);
    Ok(())
}
