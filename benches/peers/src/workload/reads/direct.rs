//! Reads that bypass the page cache, so that each waits for the device.

use anyhow::{Result, ensure};

use super::{Contest, Part, on_store};
use crate::data::{Model, Records};
use crate::engine::{Name, Setup, Store};
use crate::measure;
use crate::process::io;
use crate::report::Ratio;
use crate::trial::Trial;

pub const PART: Part = Part::new(
    "direct",
    "2M records, direct reads",
    Contest {
        engines: &[Name::Skipstone, Name::Rocksdb],
        ratios: &[Ratio::of("rocksdb")],
        run: on_store!(run),
    },
);

const RECORDS: u64 = 2_000_000;
const GETS: u64 = 64_000;
const BATCH_KEYS: usize = 64;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let count = trial.scale.of(GETS);
    let records = Records::distinct(trial.scale.of(RECORDS), trial.seed)?;
    let entries = records.entries();
    let mut model = Model::after(&entries, trial.seed)?;
    let [singly, batched] = [(); 2].map(|()| model.gets(count));

    let dir = trial.dir()?;
    let store: S = trial.open(&dir)?;
    measure::load(&store, &entries)?;
    store.close()?;
    let setup = Setup { direct_reads: true, ..Setup::everyday(trial.engine) };
    // Opened anew for each, so that neither finds what the other left in the block cache.
    let mut read = |name: &str, work: &dyn Fn(&S) -> Result<f64>| {
        let store = S::open(dir.path(), setup)?;
        let before = io()?;
        trial.note(format!("{name}, µs per key"), work(&store)? / 1e3);
        let bytes = io()?.since(before).device_read_bytes;
        ensure!(bytes > 0, "no read reached a device: choose a --dir on a disk");
        trial.note(format!("{name}, device bytes per key"), bytes as f64 / count as f64);
        store.close()
    };
    read("get", &|store| measure::get_present(store, &singly))?;
    read("get_many of 64", &|store| measure::get_many(store, &batched, BATCH_KEYS))
}
