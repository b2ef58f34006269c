//! The proof of the promise in `docs/durability.md`, on a file system in memory.
//!
//! A failure prints its seed, and `SKIPSTONE_SEED=<seed>` runs that one alone.
//! `SKIPSTONE_SOAK=<n>` runs `n` times the seeds of CI. Without it, a third of CI's seeds and
//! lives are run, long cases are shortened, and a sweep over calls or bytes tries only every fifth.

mod history;
mod ledger;
mod model;
mod small_store;
mod writes;

mod checkpoints;
mod damage;
mod directories;
mod faults;
mod lifetime;
mod logs;
mod manifests;
mod one_state;
mod power_cuts;
mod read_counts;
mod read_only;
mod repairs;
mod scheduling;
mod sequences;
mod serial;
mod shortages;
mod threads;
mod upgrades;

use std::sync::Arc;

use bytes::Bytes;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate as store;
use crate::fs::memory::{Call, Disk, MemoryFs};
use crate::{Db, Options};

/// Deep enough that creating a store has to make several directories.
const STORE: &str = "/data/app/store";

type Entries = Vec<(Bytes, Bytes)>;

fn path(name: &str) -> String {
    format!("{STORE}/{name}")
}

/// Options under which all work happens on the caller's thread, in a repeatable order.
fn options(fs: &MemoryFs) -> Options {
    let mut options = Options::default().cache_bytes(0).memtable_bytes(4 << 10).max_open_files(999);
    options.fs = Arc::new(fs.clone());
    options.background_threads(0)
}

fn with_threads(options: Options) -> Options {
    options.background_threads(2)
}

/// Opens the store on a machine of its own.
fn boot(disk: Disk) -> crate::Result<Db> {
    options(&MemoryFs::new(disk)).open(STORE)
}

fn entries(db: &Db) -> Entries {
    try_entries(db).expect("broken promise: the store cannot be read")
}

/// The default keyspace's entries, then for each other keyspace a marker and its entries, under
/// keys that start with the marker's.
fn try_entries(db: &Db) -> crate::Result<Entries> {
    let snapshot = db.snapshot();
    let mut entries: Entries = snapshot.iter().collect::<Result<_, _>>()?;
    for name in db.keyspace_names() {
        entries.push((full_key(&name, b""), Bytes::new()));
        for entry in snapshot.keyspace(&db.keyspace(&name)?).iter() {
            let (key, value) = entry?;
            entries.push((key_within(&name, &key), value));
        }
    }
    Ok(entries)
}

fn full_key(keyspace: &str, rest: &[u8]) -> Bytes {
    [b"~", keyspace.as_bytes(), rest].concat().into()
}

/// How a key of a keyspace shows among [`entries`].
fn key_within(keyspace: &str, key: &[u8]) -> Bytes {
    if keyspace.is_empty() {
        Bytes::copy_from_slice(key)
    } else {
        full_key(keyspace, &[b"/", key].concat())
    }
}

/// The keys of a store, with spaces between them.
fn keys(db: &Db) -> String {
    let keys: Vec<_> = entries(db).iter().map(|(key, _)| key.escape_ascii().to_string()).collect();
    keys.join(" ")
}

/// Makes it a failure for this process to change anything under `dir`.
fn forbid_changes(fs: &MemoryFs, dir: &'static str) {
    fs.watch(move |call: Call, path, _| {
        assert!(!(call.changes_disk() && path.starts_with(dir)), "{call:?} of {path}");
        None
    });
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect("a number"))
}

/// Chooses between the size for a plain `cargo test` and that for CI and the soak.
fn quick_or_full<T>(quick: T, full: T) -> T {
    if setting("SKIPSTONE_SOAK").is_some() { full } else { quick }
}

/// How far apart the calls or bytes are that a sweep tries.
fn stride() -> usize {
    quick_or_full(5, 1)
}

/// Prints its seed if it is dropped by a panic.
struct RunningSeed(u64);

impl Drop for RunningSeed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("to repeat this failure, add SKIPSTONE_SEED={}", self.0);
        }
    }
}

fn seeds(ci_seeds: u64) -> std::ops::Range<u64> {
    if let Some(seed) = setting("SKIPSTONE_SEED") {
        return seed..seed + 1;
    }
    match setting("SKIPSTONE_SOAK") {
        Some(times) => 0..times * ci_seeds,
        None => 0..ci_seeds.div_ceil(3),
    }
}

/// Runs `case` for each seed, and prints the sum of the counts that it returns.
fn for_each_seed(ci_seeds: u64, counted: &str, case: impl Fn(&mut StdRng) -> usize) {
    let mut total = 0;
    for seed in seeds(ci_seeds) {
        let _running = RunningSeed(seed);
        total += case(&mut StdRng::seed_from_u64(seed));
    }
    println!("{total} {counted}");
}
