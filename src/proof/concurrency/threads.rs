//! Many threads at once, shared syncs, and closing a store that is busy or has failed.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::compaction::OVERDUE_RUNS;
use crate::fs::memory::{Call, Fault, MemoryFs};
use crate::proof::failures::faults::assert_names_the_cause;
use crate::proof::harness::{STORE, boot, entries, for_each_seed, keys, options, with_threads};
use crate::{Db, Error, FilterPolicy, Iter, Result, WriteBatch};

const WRITERS: usize = 3;
const SLOTS: u64 = 40;
const ROUNDS: u64 = 600;

/// Gives up only so that a hang is a failure.
pub fn wait_until(is_done: impl Fn() -> bool) {
    for _ in 0..120_000 {
        if is_done() {
            return;
        }
        thread::sleep(Duration::from_millis(1));
    }
    panic!("it never happened");
}

/// Each round is one batch: it moves the writer's head, fills a slot and empties the next.
fn round(writer: usize, round: u64) -> WriteBatch {
    let mut batch = WriteBatch::new();
    batch.put(format!("{writer}/head"), round.to_be_bytes());
    batch.put(slot(writer, round), round.to_be_bytes().repeat(12));
    match round % 3 {
        0 => batch.delete_range(slot(writer, round + 1)..=slot(writer, round + 1)),
        _ => batch.delete(slot(writer, round + 1)),
    }
    batch
}

fn slot(writer: usize, round: u64) -> String {
    format!("{writer}/{:02}", round % SLOTS)
}

fn number(value: &[u8]) -> u64 {
    u64::from_be_bytes(*value.first_chunk().unwrap())
}

/// A key that was never written counts as 0.
fn number_or_zero(value: Option<&[u8]>) -> u64 {
    match value {
        Some(value) => number(value),
        None => 0,
    }
}

/// The round that a scan of a writer's keys shows. It must show all of that round and no more.
fn round_shown(writer: usize, scan: impl Iterator<Item = <Iter as Iterator>::Item>) -> u64 {
    let mut found = Vec::new();
    for entry in scan {
        let (key, value) = entry.unwrap();
        found.push((key, number(&value)));
    }
    found.sort();

    // The head sorts after all slots.
    let head = match found.pop() {
        Some((_, head)) => head,
        None => 0,
    };

    let rounds = (1..=head).rev().take(SLOTS as usize - 1);
    let mut expected: Vec<_> =
        rounds.map(|round| (Bytes::from(slot(writer, round)), round)).collect();
    expected.sort();
    assert_eq!(found, expected, "broken promise: writer {writer} at round {head}");
    head
}

/// The last round of one writer that has returned, and the last that was synced.
#[derive(Default)]
struct WriterProgress {
    acknowledged: AtomicU64,
    synced: AtomicU64,
}

fn write_rounds(db: &Db, writer: usize, progress: &WriterProgress) {
    for at in 1..=ROUNDS {
        db.write(round(writer, at)).unwrap();
        progress.acknowledged.store(at, SeqCst);
        if at % 7 == 0 {
            db.sync().unwrap();
            progress.synced.store(at, SeqCst);
        }

        // An increment that loses a race is tried again, so none may go missing.
        loop {
            let held = db.get("count").unwrap();
            let next = (number_or_zero(held.as_deref()) + 1).to_be_bytes();
            if db.compare_and_swap("count", held.as_deref(), Some(&next)).unwrap() {
                break;
            }
        }
    }
}

/// Reads a snapshot before and after work that replaces tables or filters.
fn round_in_snapshot(db: &Db, writer: usize, rng: &mut StdRng) -> u64 {
    let row = format!("{writer}/");
    let snapshot = db.snapshot();
    let later_scan = db.prefix(&row).rev();
    let shown = round_shown(writer, snapshot.prefix(&row));

    match rng.random_range(0..3) {
        0 => db.compact().unwrap(),
        1 => db.set_filter_memory_bytes(rng.random_range(0..1000)).unwrap(),
        _ => assert!(db.verify().unwrap().damage.is_empty()),
    }

    assert_eq!(round_shown(writer, snapshot.prefix(&row).rev()), shown);
    assert!(round_shown(writer, later_scan) >= shown);
    shown
}

fn round_in_get_many(db: &Db, writer: usize) -> u64 {
    let mut keys: Vec<_> = (0..SLOTS).map(|at| slot(writer, at)).collect();
    keys.push(format!("{writer}/head"));
    let values = db.get_many(&keys).unwrap();

    let mut found = Vec::new();
    for (key, value) in keys.into_iter().zip(values) {
        if let Some(value) = value {
            found.push(Ok((Bytes::from(key), value)));
        }
    }
    round_shown(writer, found.into_iter())
}

/// Reads one writer's keys in a random way, and checks that they are neither stale nor early.
fn observe(db: &Db, fs: &MemoryFs, progress: &[WriterProgress], rng: &mut StdRng) {
    let writer = rng.random_range(0..WRITERS);
    let WriterProgress { acknowledged, synced } = &progress[writer];
    let row = format!("{writer}/");

    let mut least = acknowledged.load(SeqCst);
    let shown = match rng.random_range(0..40) {
        0 => {
            least = synced.load(SeqCst);
            let disk = fs.disk().after_power_loss(rng);
            round_shown(writer, boot(disk).unwrap().prefix(row))
        }
        1 => round_shown(writer, options(fs).read_only(true).open(STORE).unwrap().prefix(row)),
        2 => {
            let copy = format!("/data/{}", rng.random::<u64>());
            db.checkpoint(&copy).unwrap();
            round_shown(writer, options(fs).open(copy).unwrap().prefix(row))
        }
        3..8 => round_in_snapshot(db, writer, rng),
        8..16 => round_shown(writer, db.prefix(row)),
        16..24 => round_in_get_many(db, writer),
        _ => number_or_zero(db.get(row + "head").unwrap().as_deref()),
    };

    let allowed = least..=acknowledged.load(SeqCst) + 1;
    assert!(allowed.contains(&shown), "broken promise: round {shown} is not in {allowed:?}");
}

/// Runs the writers to their end beside two readers, and returns the number of reads.
fn read_beside_writers(db: &Db, fs: &MemoryFs, rng: &mut StdRng) -> usize {
    let progress = &<[WriterProgress; WRITERS]>::default();
    let reads = &AtomicUsize::new(0);
    thread::scope(|scope| {
        let mut writers = Vec::new();
        for (writer, progress) in progress.iter().enumerate() {
            writers.push(scope.spawn(move || write_rounds(db, writer, progress)));
        }
        let writers = Arc::new(writers);

        for _ in 0..2 {
            let mut rng = StdRng::from_rng(rng);
            let writers = writers.clone();
            scope.spawn(move || {
                while !writers.iter().all(|writer| writer.is_finished()) {
                    observe(db, fs, progress, &mut rng);
                    reads.fetch_add(1, SeqCst);
                    thread::yield_now();
                }
            });
        }
    });
    reads.load(SeqCst)
}

#[test]
fn readers_see_what_writers_acknowledged_during_compaction() {
    for_each_seed(3, "concurrent reads", |rng| {
        let fs = MemoryFs::default();
        // Changing threads at every call gives many interleavings even on one core.
        fs.watch(|call, _, _| {
            if call.changes_disk() {
                thread::yield_now();
            }
            None
        });
        let kinds = [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon];
        let options = with_threads(options(&fs)).filter(kinds[rng.random_range(0..3)](6.0));
        let db = options.cache_bytes(20_000).max_open_files(4).open(STORE).unwrap();

        let reads = read_beside_writers(&db, &fs, rng);
        assert_eq!(number(&db.get("count").unwrap().unwrap()), WRITERS as u64 * ROUNDS);
        assert!(db.stats().compactions > 0);
        reads
    });
}

struct SharedSync {
    /// The store stays open, since closing it would sync again.
    _db: Db,
    /// What each writer got.
    outcomes: Vec<Result<()>>,
    syncs: usize,
}

/// Holds up the first sync of the log until eight writers have appended, and gives the second
/// `fault`.
fn sync_together(fs: &MemoryFs, fault: Option<Fault>) -> SharedSync {
    let db = options(fs).memtable_bytes(1 << 20).open(STORE).unwrap();
    // The first write of a log takes several calls.
    db.delete("").unwrap();

    let appends = AtomicUsize::new(0);
    let syncs = Arc::new(AtomicUsize::new(0));
    let counted = syncs.clone();
    fs.watch(move |call, _, _| {
        if call == Call::Write {
            appends.fetch_add(1, SeqCst);
        }
        if call == Call::Sync && counted.fetch_add(1, SeqCst) > 0 {
            return fault;
        }
        wait_until(|| call != Call::Sync || appends.load(SeqCst) >= 8);
        None
    });

    let outcomes = thread::scope(|scope| {
        let db = &db;
        let mut writers = Vec::new();
        for number in 0..8 {
            writers.push(scope.spawn(move || {
                db.put(number.to_string(), "")?;
                db.sync()
            }));
            wait_until(|| syncs.load(SeqCst) > 0);
        }
        writers.into_iter().map(|writer| writer.join().unwrap()).collect()
    });
    SharedSync { _db: db, outcomes, syncs: syncs.load(SeqCst) }
}

#[test]
fn writers_that_wait_for_a_sync_share_the_next() {
    let fs = MemoryFs::default();
    let SharedSync { _db, outcomes, syncs } = sync_together(&fs, None);
    assert!(outcomes.iter().all(Result::is_ok));
    assert_eq!(syncs, 2);
    for seed in 0..20 {
        let disk = fs.disk().after_power_loss(&mut StdRng::seed_from_u64(seed));
        assert_eq!(keys(&boot(disk).unwrap()), "0 1 2 3 4 5 6 7");
    }
}

#[test]
fn a_shared_sync_that_fails_is_never_tried_again_and_fails_for_all() {
    let SharedSync { _db, outcomes, syncs } = sync_together(&MemoryFs::default(), Some(Fault::Io));
    assert!(outcomes[0].is_ok() && syncs == 2);
    for outcome in &outcomes[1..] {
        assert_names_the_cause(outcome.as_ref().unwrap_err());
    }
}

#[test]
fn writers_slow_down_for_an_overdue_merge_before_a_second_memtable_fills() {
    const MEMTABLE_BYTES: usize = 64 << 10;
    let fs = MemoryFs::default();
    let db = with_threads(options(&fs)).memtable_bytes(MEMTABLE_BYTES).open(STORE).unwrap();
    let add_run = |run| {
        db.put(format!("a{run}"), "").unwrap();
        db.put(format!("z{run}"), "").unwrap();
        db.flush().unwrap();
    };
    add_run(0);
    add_run(1);

    // The next table to be created, which is the compaction's, is held up.
    let is_held = Arc::new(AtomicBool::new(false));
    let held = is_held.clone();
    let first = AtomicBool::new(true);
    fs.watch(move |call, path, _| {
        if call == Call::Create && path.ends_with(".sst") && first.swap(false, SeqCst) {
            held.store(true, SeqCst);
            wait_until(|| !held.load(SeqCst));
        }
        None
    });

    let stats = thread::scope(|scope| {
        scope.spawn(|| db.compact().unwrap());
        wait_until(|| is_held.load(SeqCst));
        for run in 2..OVERDUE_RUNS {
            add_run(run);
        }

        let stalls = db.stats().write_stalls;
        let mut keys = 0u32..;
        while db.stats().write_stalls == stalls {
            db.put(keys.next().unwrap().to_be_bytes(), "").unwrap();
        }
        let stats = db.stats();
        is_held.store(false, SeqCst);
        stats
    });
    assert!(stats.memtable_bytes < MEMTABLE_BYTES as u64 * 9 / 8, "{stats:?}");
}

/// Drops `db`, and checks that its threads and its lock have gone with it.
fn assert_drop_ends(db: Db, fs: &MemoryFs) -> Db {
    let (dropped, has_dropped) = mpsc::channel();
    thread::spawn(move || {
        drop(db);
        dropped.send(())
    });
    has_dropped.recv_timeout(Duration::from_secs(120)).expect("dropping the store hangs");
    let reopened = options(&fs.another_process()).open(STORE).unwrap();
    reopened.put("reopened", "").unwrap();
    reopened
}

#[test]
fn dropping_a_store_cancels_a_long_compaction() {
    let fs = MemoryFs::default();
    let db = options(&fs).open(STORE).unwrap();
    for _ in 0..2 {
        let mut load = db.bulk_load().unwrap();
        for key in 0..4000u32 {
            load.put(key.to_be_bytes(), [key as u8; 3000]).unwrap();
        }
        load.commit().unwrap();
    }
    let tables = db.tables().len();
    drop(db);

    // A slow disk, on which the compaction would take seconds.
    let created = Arc::new(AtomicUsize::new(0));
    let counted = created.clone();
    fs.watch(move |call, path, _| {
        if call == Call::Create && path.ends_with(".sst") {
            counted.fetch_add(1, SeqCst);
            thread::sleep(Duration::from_millis(200));
        }
        None
    });
    let db = with_threads(options(&fs)).open(STORE).unwrap();
    wait_until(|| created.load(SeqCst) > 0);
    let reopened = assert_drop_ends(db, &fs);
    assert!(created.load(SeqCst) < tables / 4, "the compaction ran on");
    assert_eq!(entries(&reopened).len(), 4001);
}

#[test]
fn a_failure_in_the_background_reaches_the_next_write_and_drop_still_ends() {
    let fs = MemoryFs::default();
    let has_failed = Arc::new(AtomicBool::new(false));
    let db = with_threads(options(&fs)).open(STORE).unwrap();
    let noted = has_failed.clone();
    fs.watch(move |call, path, _| {
        if call == Call::Write && path.ends_with(".sst") {
            noted.store(true, SeqCst);
            return Some(Fault::Io);
        }
        None
    });

    db.put("fills the memtable", [0; 5000]).unwrap();
    wait_until(|| has_failed.load(SeqCst) && db.write(WriteBatch::new()).is_err());
    let error = db.put("refused", "").unwrap_err();
    assert!(matches!(error, Error::Halted { .. }));
    assert_names_the_cause(&error);
    assert_eq!(keys(&db), "fills the memtable");
    assert_eq!(keys(&assert_drop_ends(db, &fs)), "fills the memtable reopened");
}
