//! Small keys in ascending order, as a log or a time series writes them.

use anyhow::Result;

use super::{Contest, Part, on_store};
use crate::data::Model;
use crate::engine::{Entry, Store};
use crate::measure;
use crate::trial::Trial;

pub const PART: Part = Part::new(
    "ascending",
    "10M ascending 8-byte keys and values, in batches of 1,000",
    Contest::everyday(on_store!(run)),
);

const KEYS: u64 = 10_000_000;
const BATCH_ENTRIES: usize = 1000;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let pair = |number: u64| [number.to_be_bytes(), (number + trial.seed).to_le_bytes()];
    let pairs: Vec<_> = (0..trial.scale.of(KEYS)).map(pair).collect();
    let entries: Vec<Entry> = pairs.iter().map(|[key, value]| (&key[..], &value[..])).collect();

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    let append = || entries.chunks(BATCH_ENTRIES).try_for_each(|batch| store.append(batch));
    trial.note("load until settled, ns per key", measure::until_settled(&store, &entries, append)?);
    let model = Model::after(&entries, trial.seed)?;
    trial.note("full scan, ns per key", measure::full_scan(&store, &model)?);
    Ok(())
}
