//! The usual and the deep shape: a long random load, lookups and a scan, on LSM engines that are
//! set up alike.

use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use hdrhistogram::Histogram;
use skipstone::lab::{Chooser, IoCounts, Keys, fill_value, is_value};

use super::{Contest, Part};
use crate::engine::{self, Engine, Family, Key, Name, Setup, Shape};
use crate::measure::{in_threads, nanos_each};
use crate::process::{io, peak_mebibytes};
use crate::report::{Figures, Ratio};
use crate::trial::Trial;

pub const USUAL: Part = Part::new(
    "usual",
    "a 64 MiB memtable and a 32 MiB block cache",
    Contest { engines: ENGINES, ratios: RATIOS, run: |trial| on_engine(trial, Shape::USUAL) },
);
pub const DEEP: Part = Part::new(
    "deep",
    "a 4 MiB memtable, tables of that size, and no block cache",
    Contest { engines: ENGINES, ratios: RATIOS, run: |trial| on_engine(trial, Shape::DEEP) },
);

const ENGINES: &[Name] = &[
    Name::Skipstone,
    Name::SkipstoneRibbon,
    Name::Fjall,
    Name::Rocksdb,
    Name::RocksdbRibbon,
    Name::Leveldb,
];
const RATIOS: &[Ratio] = &[Ratio::BEST_PEER];

const VALUE_BYTES: usize = 100;
const ABSENT_LOOKUPS: u64 = 1_000_000;
const PRESENT_LOOKUPS: u64 = 200_000;
const BATCH_KEYS: usize = 256;
/// Keys are made this many at a time, off the clock and without adding to the peak memory.
const CHUNK_KEYS: usize = 16 * BATCH_KEYS;

struct Run<E> {
    engine: E,
    keys: Keys,
    count: u64,
    absent_lookups: u64,
    present_lookups: u64,
    /// No lookup is repeated on purpose, so each phase goes on where the last one stopped.
    next_absent: u64,
    present: Chooser,
    figures: Figures,
}

fn on_engine(trial: &mut Trial, shape: Shape) -> Result<()> {
    trial.figures = match trial.engine.family() {
        Family::Skipstone => run::<engine::skipstone::Skipstone>(trial, shape),
        Family::Fjall => run::<engine::fjall::Fjall>(trial, shape),
        #[cfg(feature = "rocksdb")]
        Family::RocksDb => run::<engine::rocksdb::RocksDb>(trial, shape),
        #[cfg(feature = "leveldb")]
        Family::LevelDb => run::<engine::leveldb::LevelDb>(trial, shape),
        _ => bail!("{} cannot run this part", trial.engine),
    }?;
    Ok(())
}

fn run<E: Engine>(trial: &Trial, shape: Shape) -> Result<Figures> {
    let (dir, count, seed) = (trial.dir()?, trial.scale.of(trial.shape_keys), trial.seed);
    let mut run = Run {
        engine: E::open(dir.path(), Setup { shape: Some(shape), ..Setup::everyday(trial.engine) })?,
        keys: Keys::new(seed),
        count,
        absent_lookups: trial.scale.of(ABSENT_LOOKUPS),
        present_lookups: trial.scale.of(PRESENT_LOOKUPS),
        next_absent: 0,
        present: Chooser::uniform(count, seed)?,
        figures: Vec::new(),
    };
    run.load()?;
    run.look_up()?;
    run.scan()?;
    run.note("peak memory, MiB", peak_mebibytes()?);
    if shape.cache_bytes > 0 {
        run.two_threads()?;
    } else if E::READS_ARE_CALLS {
        run.skewed("wasted reads per 1,000, skewed", 0.2..0.3, seed)?;
        run.skewed("wasted reads per 1,000, after the skew moves", 0.7..0.8, seed)?;
    }
    let own = run.engine.into_own_figures(count)?;
    Ok([run.figures, own].concat())
}

impl<E: Engine> Run<E> {
    fn note(&mut self, name: &str, value: f64) {
        self.figures.push((name.into(), value));
    }

    fn load(&mut self) -> Result<()> {
        let (mut latencies, mut value) =
            (Histogram::<u64>::new_with_max(1 << 40, 3)?, [0; VALUE_BYTES]);
        let (before, start) = (io()?, Instant::now());
        for key in (0..self.count).map(|index| self.keys.present(index)) {
            fill_value(key, &mut value);
            let start = Instant::now();
            self.engine.put(&key, &value)?;
            latencies.record(start.elapsed().as_nanos() as u64)?;
        }
        let elapsed = self.engine.settle()? - start;
        let user_bytes = self.count as f64 * (size_of::<Key>() + VALUE_BYTES) as f64;
        self.note("load until settled, ns per key", nanos_each(elapsed, self.count));
        self.note("p99.9 of put, µs", latencies.value_at_quantile(0.999) as f64 / 1e3);
        self.note("slowest put, ms", latencies.max() as f64 / 1e6);
        self.note("bytes written per byte", io()?.since(before).written_bytes as f64 / user_bytes);
        Ok(())
    }

    fn absent(&mut self, count: u64) -> impl Iterator<Item = Key> + use<E> {
        let (keys, first) = (self.keys, self.next_absent);
        self.next_absent += count;
        (first..first + count).map(move |index| keys.absent(index))
    }

    fn present(&mut self, count: u64) -> Vec<Key> {
        self.present.by_ref().take(count as usize).map(|index| self.keys.present(index)).collect()
    }

    fn look_up(&mut self) -> Result<()> {
        let before = io()?;
        let elapsed =
            time_chunks(self.absent(self.absent_lookups), |keys| get_absent(&self.engine, keys))?;
        self.note("get, absent key, ns", nanos_each(elapsed, self.absent_lookups));
        if E::READS_ARE_CALLS {
            self.note("wasted reads per 1,000", self.reads_per_thousand(before)?);
        }
        if let Some(count_many) = E::COUNT_MANY {
            let elapsed = time_chunks(self.absent(self.absent_lookups), |keys| {
                keys.chunks(BATCH_KEYS).try_for_each(|keys| {
                    ensure!(count_many(&self.engine, keys)? == 0, "an absent key was found");
                    Ok(())
                })
            })?;
            self.note(
                "get_many of 256 absent keys, ns per key",
                nanos_each(elapsed, self.absent_lookups),
            );
        }
        let elapsed = time_chunks(self.present(self.present_lookups).into_iter(), |keys| {
            get_present(&self.engine, keys)
        })?;
        self.note("get, present key, ns", nanos_each(elapsed, self.present_lookups));
        Ok(())
    }

    fn scan(&mut self) -> Result<()> {
        let (mut bytes, start) = (0, Instant::now());
        self.engine.scan(|key, value| bytes += black_box(key).len() + black_box(value).len())?;
        self.note("full scan, ns per key", nanos_each(start.elapsed(), self.count));
        ensure!(
            bytes as u64 == self.count * (size_of::<Key>() + VALUE_BYTES) as u64,
            "the scan missed entries"
        );
        Ok(())
    }

    fn two_threads(&mut self) -> Result<()> {
        let keys = [(); 3].map(|()| self.absent(2 * self.absent_lookups).collect());
        self.note("gain from two threads, absent keys", gain(&self.engine, keys, get_absent)?);
        let keys = [(); 3].map(|()| self.present(2 * self.present_lookups));
        self.note("gain from two threads, present keys", gain(&self.engine, keys, get_present)?);
        Ok(())
    }

    fn reads_per_thousand(&self, before: IoCounts) -> Result<f64> {
        Ok(io()?.since(before).read_calls as f64 * 1e3 / self.absent_lookups as f64)
    }

    /// Nine in ten misses fall in the `hot` tenth of the key range. The first million warm up.
    fn skewed(&mut self, name: &str, hot: Range<f64>, seed: u64) -> Result<()> {
        let mut keys = Chooser::hot_range(u64::MAX, hot, 0.9, seed)?.map(Keys::absent_at);
        let mut miss = || {
            time_chunks(keys.by_ref().take(self.absent_lookups as usize), |keys| {
                get_absent(&self.engine, keys)
            })
        };
        miss()?;
        self.engine.settle()?;
        let before = io()?;
        miss()?;
        self.note(name, self.reads_per_thousand(before)?);
        Ok(())
    }
}

fn get_absent<E: Engine>(engine: &E, keys: &[Key]) -> Result<()> {
    keys.iter().try_for_each(|key| {
        ensure!(engine.get(key, |_| ())?.is_none(), "an absent key was found");
        Ok(())
    })
}

fn get_present<E: Engine>(engine: &E, keys: &[Key]) -> Result<()> {
    keys.iter().try_for_each(|key| {
        let is_right =
            engine.get(key, |value| value.len() == VALUE_BYTES && is_value(key, value))?;
        ensure!(is_right == Some(true), "a stored key is missing or wrong");
        Ok(())
    })
}

fn time_chunks(
    mut keys: impl Iterator<Item = Key>,
    work: impl Fn(&[Key]) -> Result<()>,
) -> Result<Duration> {
    let (mut chunk, mut elapsed) = (Vec::new(), Duration::ZERO);
    loop {
        chunk.clear();
        chunk.extend(keys.by_ref().take(CHUNK_KEYS));
        if chunk.is_empty() {
            return Ok(elapsed);
        }
        let start = Instant::now();
        work(&chunk)?;
        elapsed += start.elapsed();
    }
}

/// The lookups a second of two threads, over those of one.
fn gain<E: Engine>(
    engine: &E,
    keys: [Vec<Key>; 3],
    work: fn(&E, &[Key]) -> Result<()>,
) -> Result<f64> {
    let time = |shares: &[Vec<Key>]| {
        let spans = in_threads(shares, |keys| work(engine, keys))?;
        anyhow::Ok(
            spans.iter().map(|span| (span.end - span.start).as_secs_f64()).fold(0.0, f64::max),
        )
    };
    Ok(2.0 * time(&keys[..1])? / time(&keys[1..])?)
}
