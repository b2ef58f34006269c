//! Space and descriptors run short and come back, between power cuts. Safety is that a refused
//! call has no effect; liveness is that the same handle writes again once the shortage is over.

use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};

use crate::fs::memory::{Call, MemoryFs};
use crate::proof::harness::history::{Cut, FEW_KEYS, History, Step};
use crate::proof::harness::{STORE, for_each_seed, keys, options, quick_or_full, with_threads};
use crate::{Db, Error, Health, Result, Shortage};

/// A thread that was short of something may say so to this many further calls.
const MOST_REFUSALS: usize = 3;

fn assert_done_or_short(outcome: Result<()>) {
    if let Err(error) = outcome {
        assert!(error.shortage().is_some(), "broken promise: {error}");
    }
}

/// Starts a shortage, takes steps under it, and ends it.
fn run_under_shortage(history: &mut History, rng: &mut StdRng) {
    let is_of_space = rng.random_ratio(2, 3);
    if is_of_space {
        let capacity = history.fs.used_bytes() + rng.random_range(0..30_000);
        history.fs.set_capacity(Some(capacity));
    } else {
        history.fs.set_descriptor_limit(Some(rng.random_range(3..8)));
    }

    for _ in 0..25 {
        if history.db.is_some() {
            let step = history.pick();
            assert_done_or_short(history.take(step));
        } else {
            assert_done_or_short(history.open());
        }

        if is_of_space {
            let db = history.db.clone().expect("broken promise: a full store does not open");
            history.check(&db);
            if rng.random_ratio(1, 12) {
                // Another program's file takes what is left.
                history.fs.set_capacity(Some(history.fs.used_bytes()));
            }
        }
    }

    history.fs.set_capacity(None);
    history.fs.set_descriptor_limit(None);
}

/// From now on, takes a cut before each call that changes the disk.
fn record_cuts(history: &History) -> Arc<Mutex<Vec<Cut>>> {
    let cuts = Arc::new(Mutex::new(Vec::new()));
    let recorded = cuts.clone();
    let ledger = history.ledger.clone();
    history.fs.watch(move |call, _, fs| {
        if call.changes_disk() {
            recorded.lock().push(Cut::take(fs, &ledger));
        }
        None
    });
    cuts
}

/// Checks that the store takes writes again, and returns to health.
fn assert_writes_resume(history: &mut History) {
    if history.db.is_none() {
        history.open().unwrap();
    }

    let attempts = if history.has_threads { 1 + MOST_REFUSALS } else { 1 };
    let is_taken = (0..attempts).any(|_| history.take(Step::WriteSync).is_ok());
    assert!(is_taken, "broken promise: no write is taken");

    history.take(Step::Settle).unwrap();
    history.run(5).unwrap();
    let db = history.db().clone();
    assert!(matches!(db.health(), Health::Healthy), "broken promise: {:?}", db.health());
    history.check(&db);
}

#[derive(Clone, Copy, PartialEq)]
enum Threads {
    With,
    Without,
}

/// Returns the number of power cuts that were tried.
fn live_through_shortages(threads: Threads, rng: &mut StdRng) -> usize {
    let mut start = History::grown(FEW_KEYS, 10, rng).cut();
    let mut power_cuts = 0;
    for _ in 0..3 {
        let mut history = History::new(start, rng);
        history.has_threads = threads == Threads::With;
        history.open().unwrap();

        let recorded = record_cuts(&history);
        run_under_shortage(&mut history, rng);
        assert_writes_resume(&mut history);

        let mut cuts = std::mem::take(&mut *recorded.lock());
        cuts.push(history.cut());
        for cut in &cuts {
            drop(cut.after_power_loss(rng).recover(rng));
        }

        // The next round starts from one of those cuts.
        start = cuts[rng.random_range(0..cuts.len())].after_power_loss(rng);
        power_cuts += cuts.len() + 1;
    }
    power_cuts
}

#[test]
fn a_shortage_has_no_effect_and_the_same_handle_writes_again() {
    for_each_seed(6, "power cuts", |rng| live_through_shortages(Threads::Without, rng));
}

#[test]
fn a_store_with_threads_outlasts_shortages_too() {
    for_each_seed(2, "power cuts", |rng| live_through_shortages(Threads::With, rng));
}

const VOLUME_BYTES: u64 = 4 << 20;

/// What came of writing until the disk was full.
struct Filled {
    keys: Vec<[u8; 8]>,
    refusal: Error,
}

/// Puts random keys until one is refused.
fn fill(db: &Db, value_bytes: usize, rng: &mut StdRng) -> Filled {
    let mut keys = Vec::new();
    let mut value = vec![0; value_bytes];
    loop {
        let key = rng.random();
        rng.fill_bytes(&mut value);
        match db.put(key, &value) {
            Ok(()) => keys.push(key),
            Err(refusal) => return Filled { keys, refusal },
        }
    }
}

/// How half of the keys are deleted.
enum Deletion {
    ByKey,
    ByRange,
}

fn assert_fills_and_shrinks(value_bytes: usize, memtable_bytes: usize, deletion: Deletion) {
    let rng = &mut StdRng::seed_from_u64(0);
    let fs = MemoryFs::default();
    fs.set_capacity(Some(VOLUME_BYTES));
    let db = options(&fs).memtable_bytes(memtable_bytes).open(STORE).unwrap();

    let Filled { keys, refusal } = fill(&db, value_bytes, rng);
    assert_eq!(refusal.shortage(), Some(Shortage::Space), "{refusal}");
    assert!(matches!(db.health(), Health::Short(_)));
    let stored_bytes = (keys.len() * (8 + value_bytes)) as u64;
    assert!(stored_bytes > VOLUME_BYTES * 8 / 10, "{} keys", keys.len());

    // The process is killed, so that opening has to recover.
    let fs = MemoryFs::new(fs.disk());
    fs.set_capacity(Some(VOLUME_BYTES));
    let db = options(&fs).memtable_bytes(memtable_bytes).open(STORE).unwrap();

    match deletion {
        Deletion::ByRange => db.delete_range([0x80]..).unwrap(),
        Deletion::ByKey => {
            for key in keys.iter().step_by(2) {
                db.delete(key).unwrap();
            }
        }
    }
    db.wait_idle().unwrap();
    assert!(fs.used_bytes() < VOLUME_BYTES * 6 / 10, "{} bytes", fs.used_bytes());
    assert!(matches!(db.health(), Health::Healthy));

    let refilled = fill(&db, value_bytes, rng);
    assert!(refilled.keys.len() > keys.len() * 4 / 10);
    db.compact().unwrap();
    assert_eq!(db.stats().sorted_runs, 1);
}

#[test]
fn a_store_fills_most_of_its_volume_and_can_then_be_opened_and_shrunk() {
    assert_fills_and_shrinks(200, 1 << 20, Deletion::ByKey);
    assert_fills_and_shrinks(200, 64 << 10, Deletion::ByRange);
    assert_fills_and_shrinks(6000, 1 << 20, Deletion::ByKey);
    assert_fills_and_shrinks(6000, 1 << 20, Deletion::ByRange);
}

#[test]
fn no_write_is_refused_for_space_that_a_slow_thread_is_about_to_free() {
    for seed in 0..3 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let fs = MemoryFs::default();
        fs.set_capacity(Some(VOLUME_BYTES));
        fs.watch(|call, _, _| {
            if call == Call::Remove && std::thread::current().name() == Some("skipstone-flush") {
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
            None
        });
        let db = with_threads(options(&fs)).memtable_bytes(1 << 20).open(STORE).unwrap();
        let bytes = fill(&db, 200, rng).keys.len() as u64 * 208;
        assert!(bytes > VOLUME_BYTES * 8 / 10, "refused after {bytes} bytes");
    }
}

#[test]
fn overwriting_a_nearly_full_store_never_ends() {
    for value_bytes in [200, 6000] {
        let rng = &mut StdRng::seed_from_u64(1);
        let fs = MemoryFs::default();
        fs.set_capacity(Some(VOLUME_BYTES));
        let db = options(&fs).memtable_bytes(256 << 10).open(STORE).unwrap();

        // Fill three quarters of the volume, and then overwrite random keys.
        let count = VOLUME_BYTES as usize * 3 / 4 / value_bytes;
        let mut value = vec![0; value_bytes];
        for write in 0..quick_or_full(2, 3) * count {
            rng.fill_bytes(&mut value);
            let number = if write < count { write } else { rng.random_range(0..count) };
            db.put(number.to_be_bytes(), &value).unwrap();
        }
    }
}

#[test]
fn a_store_on_a_disk_with_no_space_at_all_opens_and_leaves_no_file_for_trying() {
    let fs = MemoryFs::default();
    let killed = options(&fs).open(STORE).unwrap();
    killed.put("logged", "").unwrap();
    let fs = MemoryFs::new(fs.disk());
    let files = fs.disk().contents(STORE);
    fs.set_capacity(Some(fs.used_bytes()));
    for _ in 0..3 {
        let db = options(&fs).open(STORE).unwrap();
        assert_eq!(db.put("refused", "").unwrap_err().shortage(), Some(Shortage::Space));
        assert_eq!(keys(&db), "logged");
        db.close().unwrap();
        assert!(fs.disk().contents(STORE).keys().eq(files.keys()));
    }
    let db = options(&fs).open(STORE).unwrap();
    fs.set_capacity(None);
    db.put("taken", "").unwrap();
    assert_eq!(keys(&db), "logged taken");
}
