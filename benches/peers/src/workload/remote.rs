//! A store in an object store that adds 20 ms to each request: published, changed a little, and
//! then read where it lies.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Result, ensure};
use skipstone::Bytes;
use skipstone::lab::Keys;

use super::part::{Contest, Part};
use crate::data::{Digest, Model, Pool, Probe, hex_keys};
use crate::engine::Name;
use crate::published::skipstone::Skipstone;
use crate::published::slatedb::SlateDb;
use crate::published::{Publisher, Reader, Service};
use crate::report::Ratio;
use crate::trial::Trial;

pub const PART: Part = Part::new(
    "remote",
    "1M keys in an object store, with 20 ms added to each request",
    Contest {
        engines: &[Name::SkipstoneRibbon, Name::SkipstoneCompacted, Name::Slatedb],
        ratios: &[Ratio::of("slatedb").over("skipstone-ribbon")],
        run: |trial| match trial.engine {
            Name::Slatedb => run::<SlateDb>(trial),
            Name::SkipstoneCompacted => run::<Skipstone<true>>(trial),
            _ => run::<Skipstone<false>>(trial),
        },
    },
);

const KEYS: u64 = 1_000_000;
const VALUE_BYTES: usize = 32;
/// Each figure for a read is the mean of so many.
const REPEATS: u64 = 20;
const BATCH_KEYS: u64 = 64;
const ABSENT_KEYS: u64 = 1000;

fn run<P: Publisher>(trial: &mut Trial) -> Result<()> {
    let seed = trial.seed;
    let keys = hex_keys(trial.scale.of(KEYS), seed);
    let old_values = Pool::incompressible(seed);
    let new_values = Pool::incompressible(!seed);
    let first = old_values.entries(&keys, VALUE_BYTES);
    let changes = new_values.entries(&keys[..keys.len().div_ceil(100)], VALUE_BYTES);
    let all = [first.as_slice(), changes.as_slice()].concat();
    let mut model = Model::after(&all, seed)?;

    let service = Service::default();
    let dir = trial.dir()?;
    let publisher = P::create(&service, dir.path())?;
    publisher.publish(&first)?;
    let bytes = service.stored_bytes() as f64;
    trial.note("stored, MB", bytes / 1e6);

    publisher.publish(&changes)?;
    let added = service.stored_bytes() as f64 - bytes;
    trial.note("added after 1% of the keys changed, %", 100.0 * added / bytes);

    // Opening is timed with lookups, since an engine may leave its filters and indexes until they
    // are needed.
    let open = publisher.close()?;
    let mut meter = Meter { trial, service };
    let reader = meter.time("open, and 1,000 absent keys", 1, || {
        let reader = open()?;
        get_absent(&reader, seed, 0..ABSENT_KEYS)?;
        Ok(reader)
    })?;
    meter.time("1,000 absent keys", REPEATS, || {
        get_absent(&reader, seed, ABSENT_KEYS..ABSENT_KEYS * (1 + REPEATS))
    })?;

    let singly = model.gets(REPEATS);
    let batched = model.gets(REPEATS * BATCH_KEYS);
    meter.time("get", REPEATS, || get_singly(&reader, &singly))?;
    meter.time("get_many of 64", REPEATS, || get_in_batches(&reader, &batched))?;

    let mut found = Digest::default();
    meter.time("full scan", 1, || reader.scan(|key, value| found.add_entry(key, value)))?;
    ensure!(found == model.digest(), "the store does not hold what was written");
    Ok(())
}

fn get_absent(reader: &impl Reader, seed: u64, numbers: Range<u64>) -> Result<()> {
    let keys = Keys::new(seed);
    for number in numbers {
        ensure!(reader.get(&keys.absent(number))?.is_none(), "an absent key was found");
    }
    Ok(())
}

fn get_singly(reader: &impl Reader, probes: &[Probe]) -> Result<()> {
    for probe in probes {
        check(probe, reader.get(&probe.key)?)?;
    }
    Ok(())
}

fn get_in_batches(reader: &impl Reader, probes: &[Probe]) -> Result<()> {
    for batch in probes.chunks(BATCH_KEYS as usize) {
        let keys: Vec<_> = batch.iter().map(|probe| &probe.key[..]).collect();
        let values = reader.get_many(&keys)?;
        for (probe, value) in batch.iter().zip(values) {
            check(probe, value)?;
        }
    }
    Ok(())
}

fn check(probe: &Probe, value: Option<Bytes>) -> Result<()> {
    ensure!(value.as_deref().map(Digest::of) == Some(probe.expected), "a key is missing or wrong");
    Ok(())
}

/// Notes what reads cost in requests, bytes and time.
struct Meter<'a> {
    trial: &'a mut Trial,
    service: Service,
}

impl Meter<'_> {
    /// `work` makes the read so many `repeats` times, and the figures are for one.
    fn time<T>(&mut self, name: &str, repeats: u64, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let requests_before = self.service.requests();
        let bytes_before = self.service.fetched_bytes();
        let start = Instant::now();
        let outcome = work()?;

        let millis = start.elapsed().as_secs_f64() * 1e3;
        let requests = (self.service.requests() - requests_before) as f64;
        let bytes = (self.service.fetched_bytes() - bytes_before) as f64;

        let repeats = repeats as f64;
        self.trial.note(format!("{name}, requests"), requests / repeats);
        self.trial.note(format!("{name}, kB"), bytes / 1e3 / repeats);
        self.trial.note(format!("{name}, ms"), millis / repeats);
        Ok(outcome)
    }
}
