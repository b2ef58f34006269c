//! A store in an object store that adds 20 ms to each request: published, changed a little, and
//! then read where it lies.

use std::time::Instant;

use anyhow::{Result, ensure};
use skipstone::Bytes;
use skipstone::lab::Keys;

use super::{Contest, Part};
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

fn run<P: Publisher>(trial: &mut Trial) -> Result<()> {
    let (keys, seed) = (hex_keys(trial.scale.of(KEYS), trial.seed), trial.seed);
    let [old, new] = [seed, !seed].map(Pool::incompressible);
    let first = old.entries(&keys, VALUE_BYTES);
    let changes = new.entries(&keys[..keys.len().div_ceil(100)], VALUE_BYTES);
    let all = [&first[..], &changes].concat();
    let mut model = Model::after(&all, seed)?;

    let (service, dir) = (Service::default(), trial.dir()?);
    let publisher = P::create(&service, dir.path())?;
    publisher.publish(&first)?;
    let bytes = service.stored_bytes() as f64;
    trial.note("stored, MB", bytes / 1e6);
    publisher.publish(&changes)?;
    let added = service.stored_bytes() as f64 - bytes;
    trial.note("added after 1% of the keys changed, %", 100.0 * added / bytes);

    let (open, absent) = (publisher.close()?, Keys::new(seed));
    let mut meter = Meter { trial, service };
    let look_for_absent = |reader: &P::Reader, numbers: std::ops::Range<u64>| {
        for number in numbers {
            ensure!(reader.get(&absent.absent(number))?.is_none(), "an absent key was found");
        }
        Ok(())
    };
    // With lookups, since an engine may leave its filters and indexes until they are needed.
    let reader = meter.time("open, and 1,000 absent keys", 1, || {
        open().and_then(|reader| look_for_absent(&reader, 0..1000).map(|()| reader))
    })?;
    meter.time("1,000 absent keys", REPEATS, || {
        look_for_absent(&reader, 1000..1000 * (1 + REPEATS))
    })?;

    let (singly, batched) = (model.gets(REPEATS), model.gets(REPEATS * BATCH_KEYS));
    meter.time("get", REPEATS, || {
        singly.iter().try_for_each(|probe| check(probe, reader.get(&probe.key)?))
    })?;
    meter.time("get_many of 64", REPEATS, || {
        batched.chunks(BATCH_KEYS as usize).try_for_each(|probes| {
            let keys: Vec<_> = probes.iter().map(|probe| &probe.key[..]).collect();
            probes.iter().zip(reader.get_many(&keys)?).try_for_each(|(it, value)| check(it, value))
        })
    })?;
    let mut found = Digest::default();
    meter.time("full scan", 1, || reader.scan(|key, value| found.add_entry(key, value)))?;
    ensure!(found == model.digest(), "the store does not hold what was written");
    Ok(())
}

fn check(probe: &Probe, value: Option<Bytes>) -> Result<()> {
    ensure!(value.as_deref().map(Digest::of) == Some(probe.expected), "a key is missing or wrong");
    Ok(())
}

struct Meter<'a> {
    trial: &'a mut Trial,
    service: Service,
}

impl Meter<'_> {
    fn time<T>(&mut self, name: &str, repeats: u64, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let (before, start, outcome) = (self.service.traffic(), Instant::now(), work()?);
        let (millis, after) = (start.elapsed().as_secs_f64() * 1e3, self.service.traffic());
        let [requests, bytes] = [0, 1].map(|at| (after[at] - before[at]) as f64);
        for (unit, total) in [("requests", requests), ("kB", bytes / 1e3), ("ms", millis)] {
            self.trial.note(format!("{name}, {unit}"), total / repeats as f64);
        }
        Ok(outcome)
    }
}
