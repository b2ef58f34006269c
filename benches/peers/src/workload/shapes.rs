//! The usual and the deep shape: a long random load, lookups and a scan, on LSM engines that are
//! set up alike.

use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use hdrhistogram::Histogram;
use skipstone::lab::{Chooser, IoCounts, Keys, fill_value, is_value};

use super::part::{Contest, Part};
use crate::engine::{self, CountMany, Engine, Family, Key, Name, Setup, Shape};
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
const ENTRY_BYTES: usize = size_of::<Key>() + VALUE_BYTES;
const ABSENT_LOOKUPS: u64 = 1_000_000;
const PRESENT_LOOKUPS: u64 = 200_000;
const BATCH_KEYS: usize = 256;
/// Keys are made this many at a time, off the clock and without adding to the peak memory.
const CHUNK_KEYS: usize = 16 * BATCH_KEYS;

/// One engine's way through the phases.
struct ShapeRun<E> {
    engine: E,
    keys: Keys,
    stored_keys: u64,
    absent_lookups: u64,
    present_lookups: u64,
    /// No lookup is repeated on purpose, so each phase goes on where the last one stopped.
    next_absent: u64,
    present_indexes: Chooser,
    figures: Figures,
}

fn on_engine(trial: &mut Trial, shape: Shape) -> Result<()> {
    trial.figures = match trial.engine.family() {
        Family::Skipstone => run::<engine::skipstone::Skipstone>(trial, shape)?,
        Family::Fjall => run::<engine::fjall::Fjall>(trial, shape)?,
        #[cfg(feature = "rocksdb")]
        Family::RocksDb => run::<engine::rocksdb::RocksDb>(trial, shape)?,
        #[cfg(feature = "leveldb")]
        Family::LevelDb => run::<engine::leveldb::LevelDb>(trial, shape)?,
        _ => bail!("{} cannot run this part", trial.engine),
    };
    Ok(())
}

fn run<E: Engine>(trial: &Trial, shape: Shape) -> Result<Figures> {
    let Trial { scale, seed, .. } = *trial;
    let stored_keys = scale.of(trial.shape_keys);
    let dir = trial.dir()?;
    let setup = Setup { shape: Some(shape), ..Setup::everyday(trial.engine) };
    let mut run = ShapeRun {
        engine: E::open(dir.path(), setup)?,
        keys: Keys::new(seed),
        stored_keys,
        absent_lookups: scale.of(ABSENT_LOOKUPS),
        present_lookups: scale.of(PRESENT_LOOKUPS),
        next_absent: 0,
        present_indexes: Chooser::uniform(stored_keys, seed)?,
        figures: Figures::new(),
    };

    run.load()?;
    run.look_up_absent()?;
    if let Some(count_many) = E::COUNT_MANY {
        run.look_up_absent_in_batches(count_many)?;
    }
    run.look_up_present()?;
    run.scan()?;
    run.note("peak memory, MiB", peak_mebibytes()?);

    // The usual shape ends with threads. The deep one has no cache to hide reads, and ends with skew.
    if shape.cache_bytes > 0 {
        run.two_threads()?;
    } else if E::READS_ARE_CALLS {
        run.skewed("wasted reads per 1,000, skewed", 0.2..0.3, seed)?;
        run.skewed("wasted reads per 1,000, after the skew moves", 0.7..0.8, seed)?;
    }

    let mut figures = run.figures;
    figures.extend(run.engine.into_own_figures(stored_keys)?);
    Ok(figures)
}

impl<E: Engine> ShapeRun<E> {
    fn note(&mut self, name: &str, value: f64) {
        self.figures.push((name.into(), value));
    }

    fn load(&mut self) -> Result<()> {
        let mut latencies = Histogram::<u64>::new_with_max(1 << 40, 3)?;
        let mut value = [0; VALUE_BYTES];

        let before = io()?;
        let start = Instant::now();
        for index in 0..self.stored_keys {
            let key = self.keys.present(index);
            fill_value(key, &mut value);

            let put_start = Instant::now();
            self.engine.put(&key, &value)?;
            latencies.record(put_start.elapsed().as_nanos() as u64)?;
        }
        let elapsed = self.engine.settle()? - start;

        let user_bytes = self.stored_keys as f64 * ENTRY_BYTES as f64;
        self.note("load until settled, ns per key", nanos_each(elapsed, self.stored_keys));
        self.note("p99.9 of put, µs", latencies.value_at_quantile(0.999) as f64 / 1e3);
        self.note("slowest put, ms", latencies.max() as f64 / 1e6);
        self.note("bytes written per byte", io()?.since(before).written_bytes as f64 / user_bytes);
        Ok(())
    }

    fn look_up_absent(&mut self) -> Result<()> {
        let keys = self.absent_keys(self.absent_lookups);
        let before = io()?;
        let elapsed = time_chunks(keys, |chunk| get_absent(&self.engine, chunk))?;

        self.note("get, absent key, ns", nanos_each(elapsed, self.absent_lookups));
        if E::READS_ARE_CALLS {
            self.note("wasted reads per 1,000", self.reads_per_thousand(before)?);
        }
        Ok(())
    }

    fn look_up_absent_in_batches(&mut self, count_many: CountMany<E>) -> Result<()> {
        let keys = self.absent_keys(self.absent_lookups);
        let elapsed = time_chunks(keys, |chunk| {
            for batch in chunk.chunks(BATCH_KEYS) {
                ensure!(count_many(&self.engine, batch)? == 0, "an absent key was found");
            }
            Ok(())
        })?;

        let nanos = nanos_each(elapsed, self.absent_lookups);
        self.note("get_many of 256 absent keys, ns per key", nanos);
        Ok(())
    }

    fn look_up_present(&mut self) -> Result<()> {
        let keys = self.present_keys(self.present_lookups);
        let elapsed = time_chunks(keys.into_iter(), |chunk| get_present(&self.engine, chunk))?;
        self.note("get, present key, ns", nanos_each(elapsed, self.present_lookups));
        Ok(())
    }

    fn scan(&mut self) -> Result<()> {
        let mut bytes = 0;
        let start = Instant::now();
        self.engine.scan(|key, value| bytes += black_box(key).len() + black_box(value).len())?;
        self.note("full scan, ns per key", nanos_each(start.elapsed(), self.stored_keys));

        ensure!(bytes as u64 == self.stored_keys * ENTRY_BYTES as u64, "the scan missed entries");
        Ok(())
    }

    fn two_threads(&mut self) -> Result<()> {
        let keys = ThreadKeys::new(|| self.absent_keys(2 * self.absent_lookups).collect());
        self.note("gain from two threads, absent keys", keys.gain(&self.engine, get_absent)?);

        let keys = ThreadKeys::new(|| self.present_keys(2 * self.present_lookups));
        self.note("gain from two threads, present keys", keys.gain(&self.engine, get_present)?);
        Ok(())
    }

    /// Nine in ten misses fall in the `hot` tenth of the key range. The first million warm up.
    fn skewed(&mut self, name: &str, hot: Range<f64>, seed: u64) -> Result<()> {
        let mut keys = Chooser::hot_range(u64::MAX, hot, 0.9, seed)?.map(Keys::absent_at);
        let count = self.absent_lookups as usize;

        time_chunks(keys.by_ref().take(count), |chunk| get_absent(&self.engine, chunk))?;
        self.engine.settle()?;

        let before = io()?;
        time_chunks(keys.take(count), |chunk| get_absent(&self.engine, chunk))?;
        self.note(name, self.reads_per_thousand(before)?);
        Ok(())
    }

    fn absent_keys(&mut self, count: u64) -> impl Iterator<Item = Key> + use<E> {
        let indexes = self.next_absent..self.next_absent + count;
        self.next_absent = indexes.end;

        let keys = self.keys;
        indexes.map(move |index| keys.absent(index))
    }

    fn present_keys(&mut self, count: u64) -> Vec<Key> {
        let indexes = self.present_indexes.by_ref().take(count as usize);
        indexes.map(|index| self.keys.present(index)).collect()
    }

    /// For one phase of absent lookups, which began at `before`.
    fn reads_per_thousand(&self, before: IoCounts) -> Result<f64> {
        Ok(io()?.since(before).read_calls as f64 * 1e3 / self.absent_lookups as f64)
    }
}

fn get_absent<E: Engine>(engine: &E, keys: &[Key]) -> Result<()> {
    for key in keys {
        ensure!(engine.get(key, |_| ())?.is_none(), "an absent key was found");
    }
    Ok(())
}

fn get_present<E: Engine>(engine: &E, keys: &[Key]) -> Result<()> {
    for key in keys {
        let is_right =
            engine.get(key, |value| value.len() == VALUE_BYTES && is_value(key, value))?;
        ensure!(is_right == Some(true), "a stored key is missing or wrong");
    }
    Ok(())
}

/// The time that `work` takes on all of `keys`, without that of making them.
fn time_chunks(
    mut keys: impl Iterator<Item = Key>,
    work: impl Fn(&[Key]) -> Result<()>,
) -> Result<Duration> {
    let mut chunk = Vec::new();
    let mut elapsed = Duration::ZERO;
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

/// Keys for one thread alone, and then for each of two. All have equally many.
struct ThreadKeys {
    one_thread: Vec<Vec<Key>>,
    two_threads: Vec<Vec<Key>>,
}

impl ThreadKeys {
    fn new(mut make_keys: impl FnMut() -> Vec<Key>) -> Self {
        Self { one_thread: vec![make_keys()], two_threads: vec![make_keys(), make_keys()] }
    }

    /// The lookups a second of two threads, over those of one.
    fn gain<E: Engine>(self, engine: &E, look_up: fn(&E, &[Key]) -> Result<()>) -> Result<f64> {
        let alone = slowest_thread(&self.one_thread, |keys| look_up(engine, keys))?;
        let together = slowest_thread(&self.two_threads, |keys| look_up(engine, keys))?;
        Ok(2.0 * alone.as_secs_f64() / together.as_secs_f64())
    }
}

fn slowest_thread(
    shares: &[Vec<Key>],
    work: impl Fn(&[Key]) -> Result<()> + Sync,
) -> Result<Duration> {
    let spans = in_threads(shares, |keys| work(keys))?;
    Ok(spans.iter().map(|span| span.end - span.start).max().unwrap_or_default())
}
