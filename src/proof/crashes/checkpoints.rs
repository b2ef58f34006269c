//! A checkpoint is whole or is no store, and it never harms the store that it copies.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use parking_lot::Mutex;
use rand::rngs::StdRng;

use crate::fs::memory::{Call, Disk, Fault, MemoryFs};
use crate::proof::failures::faults::{Context, FAULTS, assert_names_the_cause, fail_call};
use crate::proof::harness::history::{Cut, FEW_KEYS, History, Step};
use crate::proof::harness::small_store::small_store;
use crate::proof::harness::{STORE, entries, for_each_seed, forbid_changes, options};
use crate::{Db, Result};

/// On the store's device, where tables are linked.
const LINKED: &str = "/data/backups/monday";
/// On another device, where they are copied.
const COPIED: &str = "/usb/backups/monday";
/// How many outcomes of a power cut are tried once a checkpoint has returned.
const CUTS_AFTERWARDS: usize = 8;

/// The disk just before a call that changes it.
struct Moment {
    call: Call,
    disk: Disk,
}

/// A store with tables and with writes that are only in its log.
fn busy_store(rng: &mut StdRng) -> History {
    let mut history = History::grown(FEW_KEYS, 30, rng);
    history.take(Step::Write).unwrap();
    history
}

fn open_copy(history: &mut History, disk: Disk, dir: &str) -> Result<Db> {
    history.options(&MemoryFs::new(disk)).create(false).open(dir)
}

fn moments_of_checkpoint(history: &History, dir: &str) -> Vec<Moment> {
    let moments = Arc::new(Mutex::new(Vec::new()));
    let recorded = moments.clone();
    history.fs.watch(move |call, _, fs| {
        if call.changes_disk() {
            recorded.lock().push(Moment { call, disk: fs.disk() });
        }
        None
    });
    history.db().checkpoint(dir).unwrap();
    std::mem::take(&mut *moments.lock())
}

#[test]
fn a_power_cut_leaves_a_whole_checkpoint_or_none() {
    for_each_seed(3, "power cuts", |rng| {
        let mut history = busy_store(rng);
        let mut power_cuts = 0;
        for dir in [LINKED, COPIED] {
            let moments = moments_of_checkpoint(&history, dir);
            if dir == COPIED {
                let creations = moments.iter().filter(|moment| moment.call == Call::Create).count();
                assert!(creations >= history.db().tables().len() + 2);
            }

            for moment in &moments {
                if let Ok(copy) = open_copy(&mut history, moment.disk.after_power_loss(rng), dir) {
                    history.check(&copy);
                }
            }
            for _ in 0..CUTS_AFTERWARDS {
                let disk = history.fs.disk().after_power_loss(rng);
                let copy = open_copy(&mut history, disk, dir).expect("broken promise: no copy");
                history.check(&copy);
            }
            power_cuts += moments.len() + CUTS_AFTERWARDS;
        }
        power_cuts
    });
}

/// Fails call number `target` of a checkpoint into `dir`. Says whether there was such a call.
fn fail_checkpoint(start: &Cut, dir: &str, target: usize, fault: Fault, rng: &mut StdRng) -> bool {
    let mut history = start.recover(rng);
    history.take(Step::Write).unwrap();
    let db = history.db().clone();
    let files_before = history.fs.disk().contents(STORE);

    let victim = fail_call(&history.fs, target, fault);
    let outcome = db.checkpoint(dir);
    let Some(victim) = victim.get() else { return false };
    let _context = Context(format!("{fault:?} of {victim:?}"));
    history.fs.watch(|_, _, _| None);

    assert!(history.fs.disk().contents(STORE) == files_before, "the store has changed");
    if let Err(error) = outcome {
        assert_names_the_cause(&error);
        db.checkpoint(dir).expect("a failed checkpoint leaves nothing in the way");
    }

    let disk = history.fs.disk().after_power_loss(rng);
    let copy = open_copy(&mut history, disk, dir).unwrap();
    history.check(&copy);
    history.take(Step::WriteSync).unwrap();
    true
}

#[test]
fn any_call_of_a_checkpoint_can_fail_and_harm_nothing() {
    for_each_seed(1, "failed calls", |rng| {
        let start = busy_store(rng).cut();
        let mut failures = 0;
        for dir in [LINKED, COPIED] {
            for fault in FAULTS {
                let mut target = 0;
                while fail_checkpoint(&start, dir, target, fault, rng) {
                    target += 1;
                }
                failures += target;
            }
        }
        failures
    });
}

#[test]
fn a_link_that_is_made_but_reported_as_failed_is_not_written_through() {
    let (disk, expected) = small_store();
    let fs = MemoryFs::new(disk);
    let db = options(&fs).open(STORE).unwrap();
    let files_before = fs.disk().contents(STORE);

    fs.watch(|call, _, _| if call == Call::Link { Some(Fault::Unconfirmed) } else { None });
    db.checkpoint(LINKED).unwrap();
    assert!(fs.disk().contents(STORE) == files_before, "the store has changed");
    assert_eq!(entries(&options(&fs).open(LINKED).unwrap()), expected);
}

#[test]
fn a_store_and_its_linked_checkpoint_go_their_own_ways() {
    for_each_seed(3, "checkpoints", |rng| {
        let mut history = busy_store(rng);
        let fs = history.fs.another_process();
        forbid_changes(&fs, STORE);
        let options = history.options(&fs).clock(|| UNIX_EPOCH);
        let reader = options.clone().read_only(true).open(STORE).unwrap();
        reader.checkpoint(LINKED).unwrap();
        let expected = entries(&reader);
        let copy = options.open(LINKED).unwrap();

        history.run(40).unwrap();
        history.take(Step::Compact).unwrap();
        assert_eq!(entries(&copy), expected);

        copy.delete_range::<&str, _>(..).unwrap();
        copy.compact().unwrap();
        history.cut().recover(rng);
        1
    });
}
