//! Requests and times for a backup that is read in place, with 20 ms added to each request.

use std::sync::Arc;
use std::time::{Duration, Instant};

use skipstone::lab::Keys;
use skipstone::remote::Remote;
use skipstone::remote::object_store::memory::InMemory;
use skipstone::remote::object_store::throttle::{ThrottleConfig, ThrottledStore};
use skipstone::{Db, FilterPolicy, Options, Result};

const KEYS: u64 = 1_000_000;
const ROUNDS: u64 = 20;
const DELAY: Duration = Duration::from_millis(20);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let config = ThrottleConfig {
        wait_get_per_call: DELAY,
        wait_put_per_call: DELAY,
        wait_list_per_call: DELAY,
        wait_delete_per_call: DELAY,
        ..ThrottleConfig::default()
    };
    let remote = Remote::new(Arc::new(ThrottledStore::new(InMemory::new(), config)), "")?;
    let (dir, keys) = (tempfile::tempdir()?, Keys::new(1));
    let options = Options::default().filter(FilterPolicy::ribbon(10.0)).cache_bytes(0);
    let local = options.open(&dir)?;
    let put = |index, version: u64| {
        local.put(
            keys.present(index),
            [0, 1].map(|half| keys.absent(index + (2 * version + half) * KEYS)).concat(),
        )
    };

    (0..KEYS).try_for_each(|index| put(index, 0))?;
    local.compact()?;
    println!("first backup: {} bytes sent", remote.backup(&local)?.bytes);
    (0..KEYS).step_by(100).try_for_each(|index| put(index, 1))?;
    println!("after 1% of the keys changed: {} bytes sent", remote.backup(&local)?.bytes);

    let start = Instant::now();
    let db = remote.open(None, &options)?;
    let (stats, elapsed) = (db.stats(), start.elapsed());
    let (tables, runs) = (stats.tables, stats.sorted_runs);
    let (requests, bytes) = (stats.remote_requests, stats.remote_bytes);
    println!(
        "open {tables} tables in {runs} runs: {requests} requests, {bytes} bytes, {elapsed:.0?}"
    );

    measure(&db, "1,000 absent keys", |round| {
        let mut indexes = round * 1000..(round + 1) * 1000;
        indexes.try_for_each(|index| db.get(keys.absent(index)).map(|it| assert!(it.is_none())))
    })?;
    measure(&db, "get", |round| db.get(keys.present(round)).map(|it| assert!(it.is_some())))?;
    measure(&db, "get_many of 64", |round| {
        let wanted: Vec<_> = (0..64).map(|at| keys.present(round * 64 + at)).collect();
        db.get_many(&wanted).map(|values| assert!(values.iter().all(Option::is_some)))
    })?;
    measure(&db, "scan of all", |_| db.iter().try_for_each(|entry| entry.map(drop)))?;
    Ok(())
}

/// Prints the mean of some rounds.
fn measure(db: &Db, name: &str, work: impl FnMut(u64) -> Result<()>) -> Result<()> {
    let (before, start) = (db.stats().remote_requests, Instant::now());
    (0..ROUNDS).try_for_each(work)?;
    let requests = (db.stats().remote_requests - before) as f64 / ROUNDS as f64;
    println!("{name}: {requests:.2} requests, {:.1?}", start.elapsed() / ROUNDS as u32);
    Ok(())
}
