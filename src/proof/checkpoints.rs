//! A checkpoint is whole or is no store, and it never harms the store that it copies.

use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::StdRng;

use super::damage::small_store;
use super::faults::{Context, FAULTS, assert_names_the_cause, fail_call};
use super::history::{FEW_KEYS, History, Step};
use super::{STORE, entries, for_each_seed, forbid_changes, options};
use crate::fs::memory::{Call, Disk, Fault, MemoryFs};
use crate::{Db, Result};

/// On the store's device, where tables are linked, and on another, where they are copied.
const LINKED: &str = "/data/backups/monday";
const COPIED: &str = "/usb/backups/monday";

/// A store with tables and with writes that are only in its log.
fn busy_store(rng: &mut StdRng) -> History {
    let mut history = History::grown(FEW_KEYS, 30, rng);
    history.take(Step::Write).unwrap();
    history
}

fn open_copy(history: &mut History, disk: Disk, dir: &str) -> Result<Db> {
    history.options(&MemoryFs::new(disk)).create(false).open(dir)
}

#[test]
fn a_power_cut_leaves_a_whole_checkpoint_or_none() {
    for_each_seed(3, "power cuts", |rng| {
        let (mut history, mut power_cuts) = (busy_store(rng), 0);
        for dir in [LINKED, COPIED] {
            let moments = Arc::new(Mutex::new(Vec::new()));
            let recorded = moments.clone();
            history.fs.watch(move |call, _, fs| {
                recorded.lock().extend(call.changes_disk().then(|| (call, fs.disk())));
                None
            });
            history.db().checkpoint(dir).unwrap();
            let moments = std::mem::take(&mut *moments.lock());
            let tables = history.db().tables().len();
            let creations = moments.iter().filter(|(call, _)| *call == Call::Create).count();
            assert!(dir == LINKED || creations >= tables + 2);

            let unfinished = moments.into_iter().map(|(_, disk)| (disk, false));
            for (disk, has_returned) in unfinished.chain(vec![(history.fs.disk(), true); 8]) {
                match open_copy(&mut history, disk.after_power_loss(rng), dir) {
                    Ok(copy) => history.check(&copy),
                    Err(error) => assert!(!has_returned, "broken promise: {error}"),
                }
                power_cuts += 1;
            }
        }
        power_cuts
    });
}

#[test]
fn any_call_of_a_checkpoint_can_fail_and_harm_nothing() {
    for_each_seed(1, "failed calls", |rng| {
        let (start, mut failures) = (busy_store(rng).cut(), 0);
        for (dir, fault) in [LINKED, COPIED].into_iter().flat_map(|dir| FAULTS.map(|f| (dir, f))) {
            for target in 0.. {
                let mut history = start.recover(rng);
                history.take(Step::Write).unwrap();
                let (db, before) = (history.db().clone(), history.fs.disk().contents(STORE));
                let victim = fail_call(&history.fs, target, fault);
                let outcome = db.checkpoint(dir);
                let Some(victim) = victim.get() else { break };
                let _context = Context(format!("{fault:?} of {victim:?}"));
                history.fs.watch(|_, _, _| None);
                assert!(history.fs.disk().contents(STORE) == before, "the store has changed");
                if let Err(error) = outcome {
                    assert_names_the_cause(&error);
                    db.checkpoint(dir).expect("a failed checkpoint leaves nothing in the way");
                }
                let disk = history.fs.disk().after_power_loss(rng);
                let copy = open_copy(&mut history, disk, dir).unwrap();
                history.check(&copy);
                history.take(Step::WriteSync).unwrap();
                failures += 1;
            }
        }
        failures
    });
}

#[test]
fn a_link_that_is_made_but_reported_as_failed_is_not_written_through() {
    let fs = MemoryFs::new(small_store().0);
    let (db, before) = (options(&fs).open(STORE).unwrap(), fs.disk().contents(STORE));
    fs.watch(|call, _, _| (call == Call::Link).then_some(Fault::Unconfirmed));
    let outcome = db.checkpoint(LINKED);
    assert!(fs.disk().contents(STORE) == before, "the store has changed");
    assert_eq!(entries(&outcome.and_then(|()| options(&fs).open(LINKED)).unwrap()), entries(&db));
}

#[test]
fn a_store_and_its_linked_checkpoint_go_their_own_ways() {
    for_each_seed(3, "checkpoints", |rng| {
        let mut history = busy_store(rng);
        let fs = history.fs.another_process();
        forbid_changes(&fs, STORE);
        let options = history.options(&fs).clock(|| std::time::UNIX_EPOCH);
        let reader = options.clone().read_only(true).open(STORE).unwrap();
        reader.checkpoint(LINKED).unwrap();
        let (expected, copy) = (entries(&reader), options.open(LINKED).unwrap());

        history.run(40).and_then(|()| history.take(Step::Compact)).unwrap();
        assert_eq!(entries(&copy), expected);
        copy.delete_range::<&str, _>(..).and_then(|()| copy.compact()).unwrap();
        history.cut().recover(rng);
        1
    });
}
