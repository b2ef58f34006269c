//! A repair leaves its source alone, and is right outside the ranges that it reports.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, UNIX_EPOCH};

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;

use super::damage::small_store;
use super::faults::{Context, FAULTS, assert_names_the_cause, fail_call};
use super::history::{History, MANY_KEYS, Step};
use super::{
    Entries, STORE, entries, for_each_seed, forbid_changes, key_within, options, path,
    quick_or_full,
};
use crate::fs::memory::{Disk, MemoryFs};
use crate::{Loss, Options, Salvage, TableSummary};

const REPAIRED: &str = "/spare/repaired";

fn assert_right_outside(losses: &[Loss], found: &Entries, expected: &Entries) {
    let [found, expected] = [found, expected].map(|all| BTreeMap::from_iter(all.iter().cloned()));
    for key in
        found.keys().chain(expected.keys()).filter(|&key| found.get(key) != expected.get(key))
    {
        let is_reported = |loss: &Loss| {
            let within = |key| key_within(&loss.keyspace, key);
            let holds_key = within(&loss.start) <= key
                && loss.end.as_ref().is_none_or(|end| *key < within(end));
            holds_key && (loss.may_be_older || !found.contains_key(key))
        };
        assert!(losses.iter().any(is_reported), "broken promise: {key:?} is not in {losses:?}");
    }
}

fn repair(disk: &Disk, adjust: impl Fn(Options) -> Options) -> (Salvage, Entries) {
    let fs = MemoryFs::new(disk.clone());
    forbid_changes(&fs, STORE);
    let salvage = adjust(options(&fs)).repair(STORE, REPAIRED).unwrap();
    let rng = &mut rand::SeedableRng::seed_from_u64(0);
    let fs = MemoryFs::new(fs.disk().after_power_loss(rng));
    let db = adjust(options(&fs)).create(false).open(REPAIRED).unwrap();
    assert!(db.verify().unwrap().damage.is_empty());
    (salvage, entries(&db))
}

pub fn assert_repairs(disk: &Disk, expected: &Entries) {
    let (salvage, found) = repair(disk, |options| options);
    assert_right_outside(&salvage.losses, &found, expected);
}

/// A closed store that has been through merges and moves in several levels.
struct Layered {
    disk: Disk,
    expected: Entries,
    now: Duration,
}

impl Layered {
    fn new(rng: &mut StdRng) -> Self {
        (0..100).find_map(|_| Self::grow(rng)).expect("no history has a move and three levels")
    }

    fn grow(rng: &mut StdRng) -> Option<Self> {
        let mut history = History::grown(2 * MANY_KEYS, 0, rng);
        let (mut levels, mut has_moved) = (HashMap::new(), false);
        let fewest_steps = rng.random_range(quick_or_full(50..200, 100..400));
        (0..400).find(|&steps| {
            let step = history.pick();
            // Only the manifest says where a load stands among the writes that ran beside it.
            (0..1 + usize::from(step == Step::Load)).for_each(|_| history.take(step).unwrap());
            let mut in_use = HashSet::new();
            for TableSummary { level, info, .. } in history.db().tables() {
                in_use.insert(level);
                has_moved |= levels.insert(info.path, level).is_some_and(|before| before != level);
            }
            steps >= fewest_steps && has_moved && in_use.len() >= 3
        })?;
        // Only the manifest knows of a keyspace that is empty or was dropped, or of a merge half done.
        let db = history.db();
        db.keyspace_names()
            .iter()
            .for_each(|name| db.keyspace(name).unwrap().put("last", "").unwrap());
        db.flush().and_then(|()| db.wait_idle()).and_then(|()| db.put("logged", "")).unwrap();
        let expected = entries(history.db());
        history.close().unwrap();
        let cut = history.cut();
        Some(Self { disk: cut.disk, expected, now: Duration::from_secs(cut.ledger.now_seconds) })
    }

    fn with_damaged_tables(&self, rng: &mut StdRng) -> Disk {
        let (files, mut disk) = (self.disk.contents(STORE), self.disk.clone());
        for (name, bytes) in files.iter().filter(|(name, _)| name.ends_with(".sst")).sample(rng, 3)
        {
            let (mut bytes, at) = (bytes.clone(), rng.random_range(0..bytes.len()));
            match rng.random() {
                true => bytes.truncate(at),
                false => bytes[at] ^= 1,
            }
            disk = disk.with_file(&path(name), rng.random_ratio(5, 6).then_some(&bytes));
        }
        disk
    }

    fn repair(&self, disk: &Disk) -> (Vec<Loss>, Entries) {
        let now = UNIX_EPOCH + self.now;
        let (salvage, found) = repair(disk, |options| options.clock(move || now));
        assert_right_outside(&salvage.losses, &found, &self.expected);
        (salvage.losses, found)
    }
}

/// One test does both, since growing the store takes far longer than repairing it.
#[test]
fn a_store_of_several_levels_is_repaired_without_its_manifest_or_with_damaged_tables() {
    let damaged_copies = quick_or_full(2, 8);
    for_each_seed(3, "repairs", |rng| {
        let store = Layered::new(rng);
        assert!(store.repair(&store.disk).0.is_empty());
        let (losses, found) = store.repair(&store.disk.with_file(&path("MANIFEST"), None));
        assert!(found == store.expected, "the tables were put in the wrong order");
        assert!(!losses.is_empty(), "nothing vouches for the list of tables");
        (0..damaged_copies).for_each(|_| drop(store.repair(&store.with_damaged_tables(rng))));
        2 + damaged_copies
    });
}

#[test]
fn a_table_that_has_lost_its_footer_or_index_gives_up_all_its_entries() {
    let (disk, expected) = small_store();
    let table = &super::boot(disk.clone()).unwrap().tables().pop().unwrap().info;
    let (name, bytes) = (path("000001.sst"), &disk.contents(STORE)["000001.sst"]);
    assert!(table.path.ends_with("000001.sst") && table.blocks > 2);
    for lost in ["footer", "index"] {
        let section = table.sections.iter().find(|section| section.name == lost).unwrap();
        let mut bytes = bytes.clone();
        bytes[section.offset as usize..][..section.bytes as usize].fill(0);
        let (salvage, found) = repair(&disk.with_file(&name, Some(&bytes)), |options| options);
        assert!(found == expected && salvage.losses.len() == 1);
    }
}

#[test]
fn one_bad_block_costs_only_its_own_keys() {
    let (disk, expected) = small_store();
    let mut bytes = disk.contents(STORE)["000001.sst"].clone();
    bytes[0] ^= 1;
    let (salvage, found) = repair(&disk.with_file(&path("000001.sst"), Some(&bytes)), |same| same);
    let [Loss { end: Some(end), may_be_older: false, .. }] = &salvage.losses[..] else {
        panic!("{:?}", salvage.losses)
    };
    assert!(*end < "07" && found.len() < expected.len(), "{end:?}");
}

#[test]
fn any_call_of_a_repair_can_fail_and_hide_nothing() {
    let (disk, expected) = small_store();
    for fault in FAULTS {
        for target in 0.. {
            let fs = MemoryFs::new(disk.clone());
            let victim = fail_call(&fs, target, fault);
            let outcome = options(&fs).repair(STORE, REPAIRED);
            let Some(victim) = victim.get() else { break };
            let _context = Context(format!("{fault:?} of {victim:?}"));
            assert!(fs.disk().contents(STORE) == disk.contents(STORE));
            match (outcome, options(&fs.another_process()).create(false).open(REPAIRED)) {
                (Ok(salvage), db) => {
                    assert_right_outside(&salvage.losses, &entries(&db.unwrap()), &expected)
                }
                (Err(error), db) => {
                    assert_names_the_cause(&error);
                    assert!(db.is_err(), "a failed repair has left a store");
                }
            }
        }
    }
}

#[test]
fn the_new_store_may_be_named_by_way_of_the_old_but_not_lie_within_it() {
    let root = tempfile::tempdir().unwrap();
    let (old, options) = (root.path().join("old"), Options::default());
    options.open(&old).unwrap().put("key", "value").unwrap();
    assert_eq!(options.repair(&old, old.join("../new")).unwrap().entries, 1);
    assert!(options.repair(&old, root.path().join("new/../old/inner")).is_err());
    assert!(!old.join("inner").exists());
}
