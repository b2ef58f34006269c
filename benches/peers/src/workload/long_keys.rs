//! The memory of Skipstone's indexes, when keys differ only after a long shared prefix.

use anyhow::Result;

use super::part::{Contest, Part};
use crate::data::{Model, Pool, hex_keys};
use crate::engine::skipstone::Skipstone;
use crate::engine::{Entry, Key, Name};
use crate::measure;
use crate::trial::Trial;

pub const PART: Part = Part::new(
    "long-keys",
    "index memory for 200,000 keys of 200 to 2,000 bytes with long shared prefixes",
    Contest { engines: &[Name::Skipstone], ratios: &[], run },
);

const KEYS: u64 = 200_000;
const KEY_BYTES: [usize; 3] = [200, 600, 2000];
/// With more than one, no prefix is common to a whole table.
const PREFIXES: [u64; 2] = [1, 100];
const VALUE_BYTES: usize = 100;

fn run(trial: &mut Trial) -> Result<()> {
    let pool = Pool::incompressible(trial.seed);
    let ids = hex_keys(trial.scale.of(KEYS), trial.seed);
    for prefixes in PREFIXES {
        for key_bytes in KEY_BYTES {
            let keys = long_keys(&ids, &pool, prefixes, key_bytes);
            let name = format!("{key_bytes} B keys, prefixes: {prefixes}");
            measure_index(trial, &name, &pool.entries(&keys, VALUE_BYTES))?;
        }
    }
    Ok(())
}

/// Each id behind one of so many `prefixes`, which take turns.
fn long_keys(ids: &[Key], pool: &Pool, prefixes: u64, key_bytes: usize) -> Vec<Vec<u8>> {
    let prefix_bytes = key_bytes - size_of::<Key>();
    let mut keys = Vec::new();
    for (index, id) in ids.iter().enumerate() {
        let prefix = pool.value(index as u64 % prefixes, prefix_bytes);
        keys.push([prefix, id].concat());
    }
    keys
}

fn measure_index(trial: &mut Trial, name: &str, entries: &[Entry]) -> Result<()> {
    let model = Model::after(entries, trial.seed)?;

    let dir = trial.dir()?;
    let store: Skipstone = trial.open(&dir)?;
    measure::load(&store, entries)?;
    measure::full_scan(&store, &model)?;

    let stats = store.db.stats();
    let percent_of = |bytes: u64| stats.index_bytes as f64 * 100.0 / bytes as f64;
    trial.note(format!("{name}, index as % of the keys and values"), percent_of(model.bytes()));
    trial.note(format!("{name}, index as % of the tables"), percent_of(stats.table_bytes));
    Ok(())
}
