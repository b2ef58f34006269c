//! Skipstone with values in its tables and apart from them, over a range of sizes. Where the
//! ratios pass 1 is where `large_value_bytes` belongs.

use anyhow::Result;

use super::{Contest, Part, Run};
use crate::data::{Model, Pool, hex_keys};
use crate::engine::Direction::Forward;
use crate::engine::skipstone::Skipstone;
use crate::engine::{Name, Store};
use crate::measure;
use crate::process::{disk_bytes, io};
use crate::report::Ratio;
use crate::trial::Trial;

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
const ROWS: [&str; 6] = [
    "load until settled, ns per key",
    "bytes written per byte",
    "get, ns",
    "seek and read ten, ns",
    "full scan, ns per key",
    "bytes on disk per byte",
];

const fn contest(run: Run) -> Contest {
    const RATIOS: &[Ratio] = &[Ratio::of("skipstone-inline").over("skipstone-blob")];
    Contest { engines: &[Name::SkipstoneInline, Name::SkipstoneBlob], ratios: RATIOS, run }
}

fn sweep(trial: &mut Trial, pool: &Pool) -> Result<()> {
    let by_size = SIZES.iter().map(|&size| at_size(trial, pool, size));
    let by_size = by_size.collect::<Result<Vec<_>>>()?;
    for (at, row) in ROWS.iter().enumerate() {
        for (size, figures) in SIZES.iter().zip(&by_size) {
            trial.note(format!("{row}: {size} B"), figures[at]);
        }
    }
    Ok(())
}

/// The figures of [`ROWS`].
fn at_size(trial: &Trial, pool: &Pool, size: u64) -> Result<[f64; ROWS.len()]> {
    let keys = hex_keys(trial.scale.of(STORE_BYTES / size), trial.seed);
    let entries = pool.entries(&keys, size as usize);
    let mut model = Model::after(&entries, trial.seed)?;
    let gets = model.gets(trial.scale.of(GETS));
    let seeks = model.seeks(trial.scale.of(SEEKS), Forward);
    let per_byte = |bytes: u64| bytes as f64 / model.bytes() as f64;

    let (dir, before) = (trial.dir()?, io()?);
    let store: Skipstone = trial.open(&dir)?;
    Ok([
        measure::load_singly(&store, &entries)?,
        per_byte(io()?.since(before).written_bytes),
        measure::get_present(&store, &gets)?,
        measure::seek(&store, &seeks, Forward)?,
        measure::full_scan(&store, &model)?,
        per_byte(store.close().and_then(|()| disk_bytes(dir.path()))?),
    ])
}
