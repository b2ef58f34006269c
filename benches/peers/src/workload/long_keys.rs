//! The memory of Skipstone's indexes, when keys differ only after a long shared prefix.

use anyhow::Result;

use super::{Contest, Part};
use crate::data::{Model, Pool, hex_keys};
use crate::engine::skipstone::Skipstone;
use crate::engine::{Key, Name};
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
    for (prefixes, size) in PREFIXES.into_iter().flat_map(|count| KEY_BYTES.map(|it| (count, it))) {
        let prefix = |number: u64| pool.value(number % prefixes, size - size_of::<Key>());
        let keys: Vec<_> = ids.iter().zip(0..).map(|(id, at)| [prefix(at), id].concat()).collect();
        let entries = pool.entries(&keys, VALUE_BYTES);
        let model = Model::after(&entries, trial.seed)?;

        let dir = trial.dir()?;
        let store: Skipstone = trial.open(&dir)?;
        measure::load(&store, &entries)?;
        measure::full_scan(&store, &model)?;
        let stats = store.db.stats();
        for (whole, bytes) in [("keys and values", model.bytes()), ("tables", stats.table_bytes)] {
            let name = format!("{size} B keys, prefixes: {prefixes}, index as % of the {whole}");
            trial.note(name, stats.index_bytes as f64 * 100.0 / bytes as f64);
        }
    }
    Ok(())
}
