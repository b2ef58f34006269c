//! Small keys in ascending order, as a log or a time series writes them.

use anyhow::Result;

use crate::data::Model;
use crate::engine::{Entry, Store};
use crate::measure;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part = Part::new(
    "ascending",
    "10M ascending 8-byte keys and values, in batches of 1,000",
    Contest::everyday(on_store!(run)),
);

const KEYS: u64 = 10_000_000;
const BATCH_ENTRIES: usize = 1000;

struct Row {
    key: [u8; 8],
    value: [u8; 8],
}

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let Trial { scale, seed, .. } = *trial;
    let row = |number: u64| Row { key: number.to_be_bytes(), value: (number + seed).to_le_bytes() };
    let rows: Vec<_> = (0..scale.of(KEYS)).map(row).collect();
    let entries: Vec<Entry> = rows.iter().map(|row| (&row.key[..], &row.value[..])).collect();

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    let nanos = measure::until_settled(&store, &entries, || {
        for batch in entries.chunks(BATCH_ENTRIES) {
            store.append(batch)?;
        }
        Ok(())
    })?;
    trial.note("load until settled, ns per key", nanos);

    let model = Model::after(&entries, seed)?;
    trial.note("full scan, ns per key", measure::full_scan(&store, &model)?);
    Ok(())
}
