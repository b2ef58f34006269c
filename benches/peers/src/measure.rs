//! The timed loops that workloads share. Each checks what it reads, and gives nanoseconds for each
//! operation. None is inlined, so that a profiler can pick one out by its name.

use std::ops::Range;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::data::{Digest, Model, Probe, SEEK_ENTRIES};
use crate::engine::{Direction, Entry, Store};

const BATCH_ENTRIES: usize = 100;

pub fn nanos_each(elapsed: Duration, count: u64) -> f64 {
    elapsed.as_nanos() as f64 / count as f64
}

pub fn each<T>(items: &[T], work: impl FnMut(&T) -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    items.iter().try_for_each(work)?;
    Ok(nanos_each(start.elapsed(), items.len() as u64))
}

/// Gives each share to a thread, starts them together, and says when each worked.
pub fn in_threads<T: Sync>(
    shares: &[T],
    work: impl Fn(&T) -> Result<()> + Sync,
) -> Result<Vec<Range<Instant>>> {
    let ready = Barrier::new(shares.len());
    let timed = |share| {
        ready.wait();
        let start = Instant::now();
        work(share).map(|()| start..Instant::now())
    };
    thread::scope(|scope| {
        let threads: Vec<_> = shares.iter().map(|share| scope.spawn(|| timed(share))).collect();
        threads.into_iter().map(|thread| thread.join().ok().context("a thread panicked")?).collect()
    })
}

/// From the first thread's start to the last one's end, over the items of all.
pub fn each_in_threads<T: Sync>(
    shares: &[&[T]],
    work: impl Fn(&T) -> Result<()> + Sync,
) -> Result<f64> {
    let spans = in_threads(shares, |share| share.iter().try_for_each(&work))?;
    let whole = spans.into_iter().reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    let whole = whole.context("there was no thread")?;
    Ok(nanos_each(whole.end - whole.start, shares.iter().map(|share| share.len() as u64).sum()))
}

/// Times `write` and the flush and compactions that follow from it.
pub fn until_settled(
    store: &impl Store,
    entries: &[Entry],
    write: impl FnOnce() -> Result<()>,
) -> Result<f64> {
    let start = Instant::now();
    write()?;
    Ok(nanos_each(store.settle()? - start, entries.len() as u64))
}

/// Writes in batches, until settled.
#[inline(never)]
pub fn load(store: &impl Store, entries: &[Entry]) -> Result<f64> {
    until_settled(store, entries, || write(store, entries).map(drop))
}

/// Puts one at a time, until settled.
#[inline(never)]
pub fn load_singly(store: &impl Store, entries: &[Entry]) -> Result<f64> {
    until_settled(store, entries, || {
        entries.iter().try_for_each(|(key, value)| store.put(key, value))
    })
}

/// Writes in batches, and does not wait for the engine to settle.
#[inline(never)]
pub fn write(store: &impl Store, entries: &[Entry]) -> Result<f64> {
    let start = Instant::now();
    entries.chunks(BATCH_ENTRIES).try_for_each(|batch| store.write(batch))?;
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

/// For each key, when `batch` of them go in one call.
#[inline(never)]
pub fn get_many(store: &impl Store, probes: &[Probe], batch: usize) -> Result<f64> {
    let keys: Vec<_> = probes.iter().map(|probe| &probe.key[..]).collect();
    let (mut found, start) = (Vec::with_capacity(keys.len()), Instant::now());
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
        store
            .seek(&probe.key, direction, SEEK_ENTRIES, |key, value| found.add_entry(key, value))?;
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

/// For each entry. It also serves to check that a store holds all that it should, and no more.
#[inline(never)]
pub fn full_scan(store: &impl Store, model: &Model) -> Result<f64> {
    let (mut found, start) = (Digest::default(), Instant::now());
    store.scan(|key, value| found.add_entry(key, value))?;
    let elapsed = start.elapsed();
    ensure!(found == model.digest(), "the store does not hold what was written");
    Ok(nanos_each(elapsed, model.len()))
}

/// For each key.
#[inline(never)]
pub fn key_scan(store: &impl Store, model: &Model) -> Result<f64> {
    let (mut found, start) = (Digest::default(), Instant::now());
    store.scan_keys(|key| found.add(key))?;
    let elapsed = start.elapsed();
    ensure!(found == model.key_digest(), "the store does not hold the keys that were written");
    Ok(nanos_each(elapsed, model.len()))
}
