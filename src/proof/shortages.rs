//! Space and descriptors run short and come back, between power cuts. Safety is that a refused
//! call has no effect; liveness is that the same handle writes again once the shortage is over.

use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};

use super::history::{Cut, FEW_KEYS, History, Step};
use super::{STORE, for_each_seed, keys, options, quick_or_full, with_threads};
use crate::fs::memory::{Call, MemoryFs};
use crate::{Db, Error, Health, Result, Shortage};

/// A thread that was short of something may say so to this many further calls.
const MOST_REFUSALS: usize = 3;

fn assert_passes(outcome: Result<()>) {
    if let Err(error) = outcome {
        assert!(error.shortage().is_some(), "broken promise: {error}");
    }
}

/// Starts a shortage, takes steps under it, and ends it.
fn endure(history: &mut History, rng: &mut StdRng) {
    let is_of_space = rng.random_ratio(2, 3);
    match is_of_space {
        true => {
            history.fs.set_capacity(Some(history.fs.used_bytes() + rng.random_range(0..30_000)))
        }
        false => history.fs.set_descriptor_limit(Some(rng.random_range(3..8))),
    }
    for _ in 0..25 {
        let step = if history.db.is_some() { history.pick() } else { Step::Reopen };
        assert_passes(if history.db.is_some() { history.take(step) } else { history.open() });
        if is_of_space {
            let db = history.db.clone().expect("broken promise: a full store does not open");
            history.check(&db);
            // Another's file takes what is left.
            rng.random_ratio(1, 12).then(|| history.fs.set_capacity(Some(history.fs.used_bytes())));
        }
    }
    history.fs.set_capacity(None);
    history.fs.set_descriptor_limit(None);
}

fn live_through_shortages(has_threads: bool, rng: &mut StdRng) -> usize {
    let (mut start, mut power_cuts) = (History::grown(FEW_KEYS, 10, rng).cut(), 0);
    for _ in 0..3 {
        let (mut history, cuts) = (History::new(start, rng), Arc::new(Mutex::new(Vec::new())));
        let (ledger, recorded) = (history.ledger.clone(), cuts.clone());
        history.has_threads = has_threads;
        history.open().unwrap();
        history.fs.watch(move |call, _, fs| {
            recorded.lock().extend(call.changes_disk().then(|| Cut::take(fs, &ledger)));
            None
        });
        endure(&mut history, rng);
        if history.db.is_none() {
            history.open().unwrap();
        }
        let attempts = if has_threads { 1 + MOST_REFUSALS } else { 1 };
        assert!(
            (0..attempts).any(|_| history.take(Step::WriteSync).is_ok()),
            "broken promise: no write is taken"
        );
        history.take(Step::Settle).and_then(|()| history.run(5)).unwrap();
        let db = history.db().clone();
        assert!(matches!(db.health(), Health::Healthy), "broken promise: {:?}", db.health());
        history.check(&db);

        let cuts: Vec<_> = cuts.lock().drain(..).chain([history.cut()]).collect();
        cuts.iter().for_each(|cut| drop(cut.after_power_loss(rng).recover(rng)));
        start = cuts[rng.random_range(0..cuts.len())].after_power_loss(rng);
        power_cuts += cuts.len() + 1;
    }
    power_cuts
}

#[test]
fn a_shortage_has_no_effect_and_the_same_handle_writes_again() {
    for_each_seed(6, "power cuts", |rng| live_through_shortages(false, rng));
}

#[test]
fn a_store_with_threads_outlasts_shortages_too() {
    for_each_seed(2, "power cuts", |rng| live_through_shortages(true, rng));
}

const VOLUME_BYTES: u64 = 4 << 20;

/// Puts random keys until one is refused. Returns how many were not, and the refusal.
fn fill(db: &Db, value_bytes: usize, rng: &mut StdRng) -> (Vec<[u8; 8]>, Error) {
    let (mut keys, mut value) = (Vec::new(), vec![0; value_bytes]);
    loop {
        let key = rng.random();
        rng.fill_bytes(&mut value);
        match db.put(key, &value) {
            Ok(()) => keys.push(key),
            Err(error) => return (keys, error),
        }
    }
}

#[test]
fn a_store_fills_most_of_its_volume_and_can_then_be_opened_and_shrunk() {
    for (value_bytes, memtable_bytes, by_range) in [
        (200, 1 << 20, false),
        (200, 64 << 10, true),
        (6000, 1 << 20, false),
        (6000, 1 << 20, true),
    ] {
        let (fs, rng) = (MemoryFs::default(), &mut StdRng::seed_from_u64(0));
        fs.set_capacity(Some(VOLUME_BYTES));
        let db = options(&fs).memtable_bytes(memtable_bytes).open(STORE).unwrap();
        let (keys, refusal) = fill(&db, value_bytes, rng);
        assert_eq!(refusal.shortage(), Some(Shortage::Space), "{refusal}");
        assert!(matches!(db.health(), Health::Short(_)));
        assert!(
            (keys.len() * (8 + value_bytes)) as u64 > VOLUME_BYTES * 8 / 10,
            "{} keys",
            keys.len()
        );

        // Killed, so that opening has to recover.
        let fs = MemoryFs::new(fs.disk());
        fs.set_capacity(Some(VOLUME_BYTES));
        let db = options(&fs).memtable_bytes(memtable_bytes).open(STORE).unwrap();
        match by_range {
            true => db.delete_range([0x80]..).unwrap(),
            false => keys.iter().step_by(2).for_each(|key| db.delete(key).unwrap()),
        }
        db.wait_idle().unwrap();
        assert!(fs.used_bytes() < VOLUME_BYTES * 6 / 10, "{} bytes", fs.used_bytes());
        assert!(matches!(db.health(), Health::Healthy));
        assert!(fill(&db, value_bytes, rng).0.len() > keys.len() * 4 / 10);
        db.compact().unwrap();
        assert_eq!(db.stats().sorted_runs, 1);
    }
}

#[test]
fn no_write_is_refused_for_room_that_a_slow_thread_is_about_to_free() {
    for seed in 0..3 {
        let (fs, rng) = (MemoryFs::default(), &mut StdRng::seed_from_u64(seed));
        fs.set_capacity(Some(VOLUME_BYTES));
        fs.watch(|call, _, _| {
            if call == Call::Remove && std::thread::current().name() == Some("skipstone-flush") {
                std::thread::sleep(std::time::Duration::from_millis(20));
            }
            None
        });
        let db = with_threads(options(&fs)).memtable_bytes(1 << 20).open(STORE).unwrap();
        let bytes = fill(&db, 200, rng).0.len() as u64 * 208;
        assert!(bytes > VOLUME_BYTES * 8 / 10, "refused after {bytes} bytes");
    }
}

#[test]
fn overwriting_a_nearly_full_store_never_ends() {
    for value_bytes in [200, 6000] {
        let (fs, rng) = (MemoryFs::default(), &mut StdRng::seed_from_u64(1));
        fs.set_capacity(Some(VOLUME_BYTES));
        let db = options(&fs).memtable_bytes(256 << 10).open(STORE).unwrap();
        let (count, mut value) =
            (VOLUME_BYTES as usize * 3 / 4 / value_bytes, vec![0; value_bytes]);
        for turn in 0..quick_or_full(2, 3) * count {
            rng.fill_bytes(&mut value);
            db.put(
                (if turn < count { turn } else { rng.random_range(0..count) }).to_be_bytes(),
                &value,
            )
            .unwrap();
        }
    }
}

#[test]
fn a_store_on_a_disk_with_no_room_at_all_opens_and_leaves_no_file_for_trying() {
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
