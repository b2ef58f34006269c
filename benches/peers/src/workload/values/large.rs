//! Large values under random keys, put one at a time.

use anyhow::Result;

use crate::data::{Model, Pool, hex_keys};
use crate::engine::{Name, Store};
use crate::measure;
use crate::process::{Baseline, ReadMeter, io};
use crate::report::Ratio;
use crate::trial::Trial;
use crate::workload::part::{Contest, Part, on_store};

pub const PART: Part = Part::new(
    "large",
    "30,000 incompressible values of 64 KiB",
    Contest {
        engines: &[
            Name::Skipstone,
            Name::Rocksdb,
            Name::RocksdbBlob,
            Name::Fjall,
            Name::FjallBlob,
            Name::Redb,
            Name::Lmdb,
        ],
        ratios: &[
            Ratio::of("rocksdb"),
            Ratio::best("best with separation", &["rocksdb-blob", "fjall-blob"]),
        ],
        run: on_store!(run),
    },
);

const VALUES: u64 = 30_000;
const VALUE_BYTES: usize = 64 << 10;
const READS: u64 = 20_000;

fn run<S: Store>(trial: &mut Trial) -> Result<()> {
    let Trial { scale, seed, .. } = *trial;
    let reads = scale.of(READS);
    let keys = hex_keys(scale.of(VALUES), seed);
    let pool = Pool::incompressible(seed);
    let entries = pool.entries(&keys, VALUE_BYTES);
    let mut model = Model::after(&entries, seed)?;
    let gets = model.gets(reads);
    let asked = model.gets(reads);

    let dir = trial.dir()?;
    let memory = Baseline::take()?;
    let before = io()?;
    let store: S = trial.open(&dir)?;
    trial.note("load until settled, µs per key", measure::load_singly(&store, &entries)? / 1e3);
    let written = io()?.since(before).written_bytes;
    trial.note("bytes written per byte", written as f64 / model.bytes() as f64);
    trial.note("peak memory of the load, MiB", memory.peak_mebibytes()?);

    note_reads::<S>(trial, "get", reads, || measure::get_present(&store, &gets))?;
    note_reads::<S>(trial, "contains", reads, || measure::contains(&store, &asked))?;
    note_reads::<S>(trial, "scan of keys", model.len(), || measure::key_scan(&store, &model))?;
    trial.note("peak memory, MiB", memory.peak_mebibytes()?);
    Ok(())
}

/// Notes the time and the reads of `work`, for each of so many `keys`.
fn note_reads<S: Store>(
    trial: &mut Trial,
    name: &str,
    keys: u64,
    work: impl FnOnce() -> Result<f64>,
) -> Result<()> {
    let meter = ReadMeter::start()?;
    let nanos = work()?;
    let reads = meter.stop()?;

    trial.note(format!("{name}, ns per key"), nanos);
    if S::READS_ARE_CALLS {
        trial.note(format!("{name}, reads per key"), reads.calls / keys as f64);
        trial.note(format!("{name}, bytes read per key"), reads.bytes / keys as f64);
    }
    Ok(())
}
