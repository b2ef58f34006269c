//! The timed loops that workloads share. Each checks what it reads, and gives nanoseconds for each
//! operation. None is inlined, so that a profiler can pick one out by its name.

use std::ops::Range;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::data::{Digest, Model, Probe, SEEK_ENTRIES};
use crate::engine::{Direction, Entry, Store};

const BATCH_ENTRIES: usize = 100;

pub fn nanos_each(elapsed: Duration, count: u64) -> f64 {
    elapsed.as_nanos() as f64 / count as f64
}

/// Does `work` on each of `items`.
pub fn each<T>(items: &[T], mut work: impl FnMut(&T) -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    for item in items {
        work(item)?;
    }
    Ok(nanos_each(start.elapsed(), items.len() as u64))
}

/// Gives each share to a thread, starts them together, and returns when each began and ended.
pub fn in_threads<T: Sync>(
    shares: &[T],
    work: impl Fn(&T) -> Result<()> + Sync,
) -> Result<Vec<Range<Instant>>> {
    let all_ready = Barrier::new(shares.len());
    let timed_work = |share: &T| -> Result<Range<Instant>> {
        all_ready.wait();
        let start = Instant::now();
        work(share)?;
        Ok(start..Instant::now())
    };

    thread::scope(|scope| {
        let mut threads = Vec::new();
        for share in shares {
            threads.push(scope.spawn(|| timed_work(share)));
        }

        let mut spans = Vec::new();
        for thread in threads {
            let Ok(span) = thread.join() else { bail!("a thread panicked") };
            spans.push(span?);
        }
        Ok(spans)
    })
}

/// The time from the first thread's start to the last one's end, over the items of all.
pub fn each_in_threads<T: Sync>(
    shares: &[&[T]],
    work: impl Fn(&T) -> Result<()> + Sync,
) -> Result<f64> {
    let spans = in_threads(shares, |share| {
        for item in *share {
            work(item)?;
        }
        Ok(())
    })?;

    let start = spans.iter().map(|span| span.start).min().context("there was no thread")?;
    let end = spans.iter().map(|span| span.end).max().context("there was no thread")?;
    let items: usize = shares.iter().map(|share| share.len()).sum();
    Ok(nanos_each(end - start, items as u64))
}

/// Times `write` and the flush and compactions that follow from it.
pub fn until_settled(
    store: &impl Store,
    entries: &[Entry],
    write: impl FnOnce() -> Result<()>,
) -> Result<f64> {
    let start = Instant::now();
    write()?;
    let settled = store.settle()?;
    Ok(nanos_each(settled - start, entries.len() as u64))
}

/// Writes in batches, until settled.
#[inline(never)]
pub fn load(store: &impl Store, entries: &[Entry]) -> Result<f64> {
    until_settled(store, entries, || {
        write(store, entries)?;
        Ok(())
    })
}

/// Puts one at a time, until settled.
#[inline(never)]
pub fn load_singly(store: &impl Store, entries: &[Entry]) -> Result<f64> {
    until_settled(store, entries, || {
        for (key, value) in entries {
            store.put(key, value)?;
        }
        Ok(())
    })
}

/// Writes in batches, and does not wait for the engine to settle.
#[inline(never)]
pub fn write(store: &impl Store, entries: &[Entry]) -> Result<f64> {
    let start = Instant::now();
    for batch in entries.chunks(BATCH_ENTRIES) {
        store.write(batch)?;
    }
    Ok(nanos_each(start.elapsed(), entries.len() as u64))
}

#[inline(never)]
pub fn get_present(store: &impl Store, probes: &[Probe]) -> Result<f64> {
    each(probes, |probe| {
        let found = store.get(&probe.key, Digest::of)?;
        ensure!(found == Some(probe.expected), "a stored key is missing or wrong");
        Ok(())
    })
}

#[inline(never)]
pub fn get_absent(store: &impl Store, keys: &[Vec<u8>]) -> Result<f64> {
    each(keys, |key| {
        ensure!(store.get(key, |_| ())?.is_none(), "an absent key was found");
        Ok(())
    })
}

/// The time for each key, when `batch` of them go in one call.
#[inline(never)]
pub fn get_many(store: &impl Store, probes: &[Probe], batch: usize) -> Result<f64> {
    let keys: Vec<_> = probes.iter().map(|probe| &probe.key[..]).collect();
    let mut found = Vec::with_capacity(keys.len());

    let start = Instant::now();
    for keys in keys.chunks(batch) {
        store.get_many(keys, |value| found.push(value.map(Digest::of)))?;
    }
    let elapsed = start.elapsed();

    let expected = probes.iter().map(|probe| Some(probe.expected));
    ensure!(expected.eq(found), "a stored key is missing or wrong");
    Ok(nanos_each(elapsed, keys.len() as u64))
}

#[inline(never)]
pub fn contains(store: &impl Store, probes: &[Probe]) -> Result<f64> {
    each(probes, |probe| {
        ensure!(store.contains(&probe.key)?, "a stored key is missing");
        Ok(())
    })
}

#[inline(never)]
pub fn seek(store: &impl Store, probes: &[Probe], direction: Direction) -> Result<f64> {
    each(probes, |probe| {
        let mut found = Digest::default();
        let visit = |key: &[u8], value: &[u8]| found.add_entry(key, value);
        store.seek(&probe.key, direction, SEEK_ENTRIES, visit)?;
        ensure!(found == probe.expected, "a seek gave the wrong entries");
        Ok(())
    })
}

#[inline(never)]
pub fn empty_prefix(store: &impl Store, prefixes: &[Vec<u8>], direction: Direction) -> Result<f64> {
    each(prefixes, |prefix| {
        ensure!(!store.has_prefix(prefix, direction)?, "an absent prefix was found");
        Ok(())
    })
}

/// The time for each entry. It also serves to check that a store holds all that it should, and no more.
#[inline(never)]
pub fn full_scan(store: &impl Store, model: &Model) -> Result<f64> {
    let mut found = Digest::default();
    let start = Instant::now();
    store.scan(|key, value| found.add_entry(key, value))?;
    let elapsed = start.elapsed();

    ensure!(found == model.digest(), "the store does not hold what was written");
    Ok(nanos_each(elapsed, model.len()))
}

/// The time for each key.
#[inline(never)]
pub fn key_scan(store: &impl Store, model: &Model) -> Result<f64> {
    let mut found = Digest::default();
    let start = Instant::now();
    store.scan_keys(|key| found.add(key))?;
    let elapsed = start.elapsed();

    ensure!(found == model.key_digest(), "the store does not hold the keys that were written");
    Ok(nanos_each(elapsed, model.len()))
}
