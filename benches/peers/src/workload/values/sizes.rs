//! Skipstone with values in its tables and apart from them, over a range of sizes. Where the
//! ratios pass 1 is where `large_value_bytes` belongs.

use anyhow::Result;

use crate::data::{Model, Pool, hex_keys};
use crate::engine::Direction::Forward;
use crate::engine::skipstone::Skipstone;
use crate::engine::{Name, Store};
use crate::measure;
use crate::process::{disk_bytes, io};
use crate::report::{Figures, Ratio};
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, Run};

pub const INCOMPRESSIBLE: Part = Part::new(
    "sizes",
    "512 MiB of incompressible values, at each size from 512 B to 64 KiB",
    contest(|trial| sweep(trial, &Pool::incompressible(trial.seed))),
);
pub const JSON: Part = Part::new(
    "sizes-json",
    "512 MiB of JSON values, at each size from 512 B to 64 KiB",
    contest(|trial| sweep(trial, &Pool::json(trial.seed)?)),
);

const SIZES: [u64; 8] = [512, 1 << 10, 2 << 10, 4 << 10, 8 << 10, 16 << 10, 32 << 10, 64 << 10];
/// Eight memtables, so that values in tables are rewritten by compaction.
const STORE_BYTES: u64 = 512 << 20;
const GETS: u64 = 20_000;
const SEEKS: u64 = 2_000;

const fn contest(run: Run) -> Contest {
    const RATIOS: &[Ratio] = &[Ratio::of("skipstone-inline").over("skipstone-blob")];
    Contest { engines: &[Name::SkipstoneInline, Name::SkipstoneBlob], ratios: RATIOS, run }
}

fn sweep(trial: &mut Trial, pool: &Pool) -> Result<()> {
    let mut by_size = Vec::new();
    for size in SIZES {
        by_size.push(measure_size(trial, pool, size)?);
    }

    // The table shows one figure at every size, and then the next figure.
    for index in 0..by_size[0].len() {
        for (size, figures) in SIZES.iter().zip(&by_size) {
            let (name, value) = &figures[index];
            trial.note(format!("{name}: {size} B"), *value);
        }
    }
    Ok(())
}

/// Every size gives the same figures, in the same order.
fn measure_size(trial: &Trial, pool: &Pool, size: u64) -> Result<Figures> {
    let keys = hex_keys(trial.scale.of(STORE_BYTES / size), trial.seed);
    let entries = pool.entries(&keys, size as usize);
    let mut model = Model::after(&entries, trial.seed)?;
    let gets = model.gets(trial.scale.of(GETS));
    let seeks = model.seeks(trial.scale.of(SEEKS), Forward);
    let per_byte = |bytes: u64| bytes as f64 / model.bytes() as f64;

    let mut figures = Figures::new();
    let mut note = |name: &str, value: f64| figures.push((name.into(), value));

    let dir = trial.dir()?;
    let before = io()?;
    let store: Skipstone = trial.open(&dir)?;
    note("load until settled, ns per key", measure::load_singly(&store, &entries)?);
    note("bytes written per byte", per_byte(io()?.since(before).written_bytes));
    note("get, ns", measure::get_present(&store, &gets)?);
    note("seek and read ten, ns", measure::seek(&store, &seeks, Forward)?);
    note("full scan, ns per key", measure::full_scan(&store, &model)?);

    store.close()?;
    note("bytes on disk per byte", per_byte(disk_bytes(dir.path())?));
    Ok(figures)
}
