//! A repair leaves its source alone, and is right outside the ranges that it reports.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};

use super::faults::{Context, FAULTS, assert_names_the_cause, fail_call};
use crate::fs::memory::{Disk, MemoryFs};
use crate::proof::harness::history::{History, MANY_KEYS, Step};
use crate::proof::harness::small_store::small_store;
use crate::proof::harness::{
    Entries, STORE, boot, entries, for_each_seed, forbid_changes, key_within, options, path,
    quick_or_full,
};
use crate::{Db, Loss, Options};

const REPAIRED: &str = "/spare/repaired";
/// The oldest table of the small store.
const OLDEST_TABLE: &str = "000001.sst";

/// What a repair has reported, and what the new store holds.
struct Repaired {
    losses: Vec<Loss>,
    entries: Entries,
}

impl Repaired {
    /// Repairs the store on `disk`, cuts the power, and reads the new store at the time `now`.
    fn at(disk: &Disk, now: SystemTime) -> Self {
        let fs = MemoryFs::new(disk.clone());
        forbid_changes(&fs, STORE);
        let salvage = options(&fs).clock(move || now).repair(STORE, REPAIRED).unwrap();

        let fs = MemoryFs::new(fs.disk().after_power_loss(&mut StdRng::seed_from_u64(0)));
        let db = options(&fs).clock(move || now).create(false).open(REPAIRED).unwrap();
        assert!(db.verify().unwrap().damage.is_empty());
        Self { losses: salvage.losses, entries: entries(&db) }
    }

    fn of(disk: &Disk) -> Self {
        Self::at(disk, SystemTime::now())
    }

    fn assert_right_outside_losses(&self, expected: &Entries) {
        let found = BTreeMap::from_iter(self.entries.iter().cloned());
        let expected = BTreeMap::from_iter(expected.iter().cloned());
        for key in found.keys().chain(expected.keys()) {
            if found.get(key) == expected.get(key) {
                continue;
            }
            let is_missing = !found.contains_key(key);
            let explains = |loss: &Loss| covers(loss, key) && (loss.may_be_older || is_missing);
            let losses = &self.losses;
            assert!(losses.iter().any(explains), "broken promise: {key:?} is not in {losses:?}");
        }
    }
}

fn covers(loss: &Loss, key: &Bytes) -> bool {
    let within = |bound| key_within(&loss.keyspace, bound);
    within(&loss.start) <= key && loss.end.as_ref().is_none_or(|end| *key < within(end))
}

pub fn assert_repairs(disk: &Disk, expected: &Entries) {
    Repaired::of(disk).assert_right_outside_losses(expected);
}

/// Watches the levels of a store's tables as it grows.
#[derive(Default)]
struct Levels {
    by_table: HashMap<PathBuf, usize>,
    /// Whether any table has changed its level without being rewritten.
    has_moved: bool,
}

impl Levels {
    /// Returns how many levels are in use now.
    fn observe(&mut self, db: &Db) -> usize {
        let mut in_use = HashSet::new();
        for table in db.tables() {
            in_use.insert(table.level);
            let before = self.by_table.insert(table.info.path, table.level);
            self.has_moved |= before.is_some_and(|before| before != table.level);
        }
        in_use.len()
    }
}

/// A closed store that has been through merges and moves in several levels.
struct Layered {
    disk: Disk,
    expected: Entries,
    now: SystemTime,
}

impl Layered {
    fn new(rng: &mut StdRng) -> Self {
        let grown = (0..100).find_map(|_| Self::grow(rng));
        Self::close(grown.expect("no history has a move and three levels"))
    }

    fn grow(rng: &mut StdRng) -> Option<History> {
        let mut history = History::grown(2 * MANY_KEYS, 0, rng);
        let mut levels = Levels::default();
        let fewest_steps = rng.random_range(quick_or_full(50..200, 100..400));
        for steps in 0..400 {
            let step = history.pick();
            history.take(step).unwrap();
            if step == Step::Load {
                // Only the manifest says where a load stands among the writes that ran beside it.
                // So each is committed at once.
                history.take(Step::Load).unwrap();
            }

            let levels_in_use = levels.observe(history.db());
            if steps >= fewest_steps && levels.has_moved && levels_in_use >= 3 {
                return Some(history);
            }
        }
        None
    }

    fn close(mut history: History) -> Self {
        // Only the manifest knows of a keyspace that is empty or dropped, or of a merge half done.
        let db = history.db();
        for name in db.keyspace_names() {
            db.keyspace(name).unwrap().put("last", "").unwrap();
        }
        db.flush().unwrap();
        db.wait_idle().unwrap();
        db.put("logged", "").unwrap();

        let expected = entries(db);
        history.close().unwrap();
        let cut = history.cut();
        let now = UNIX_EPOCH + Duration::from_secs(cut.ledger.now_seconds);
        Self { disk: cut.disk, expected, now }
    }

    /// The disk with three tables cut short, changed or removed.
    fn with_damaged_tables(&self, rng: &mut StdRng) -> Disk {
        let mut disk = self.disk.clone();
        let tables =
            self.disk.contents(STORE).into_iter().filter(|(name, _)| name.ends_with(".sst"));
        for (name, mut contents) in tables.sample(rng, 3) {
            let place = rng.random_range(0..contents.len());
            if rng.random() {
                contents.truncate(place);
            } else {
                contents[place] ^= 1;
            }
            let is_kept = rng.random_ratio(5, 6);
            disk = disk.with_file(&path(&name), if is_kept { Some(&contents) } else { None });
        }
        disk
    }

    fn repair(&self, disk: &Disk) -> Repaired {
        let repaired = Repaired::at(disk, self.now);
        repaired.assert_right_outside_losses(&self.expected);
        repaired
    }
}

/// One test does both, since growing the store takes far longer than repairing it.
#[test]
fn a_store_of_several_levels_is_repaired_without_its_manifest_or_with_damaged_tables() {
    let damaged_copies = quick_or_full(2, 8);
    for_each_seed(3, "repairs", |rng| {
        let store = Layered::new(rng);
        assert!(store.repair(&store.disk).losses.is_empty());

        let unlisted = store.repair(&store.disk.with_file(&path("MANIFEST"), None));
        assert!(unlisted.entries == store.expected, "the tables were put in the wrong order");
        assert!(!unlisted.losses.is_empty(), "nothing vouches for the list of tables");

        for _ in 0..damaged_copies {
            store.repair(&store.with_damaged_tables(rng));
        }
        2 + damaged_copies
    });
}

#[test]
fn a_table_that_has_lost_its_footer_or_index_gives_up_all_its_entries() {
    let (disk, expected) = small_store();
    let table = boot(disk.clone()).unwrap().tables().pop().unwrap().info;
    assert!(table.path.ends_with(OLDEST_TABLE) && table.blocks > 2);

    for lost in ["footer", "index"] {
        let section = table.sections.iter().find(|section| section.name == lost).unwrap();
        let mut contents = disk.contents(STORE)[OLDEST_TABLE].clone();
        contents[section.offset as usize..][..section.bytes as usize].fill(0);

        let repaired = Repaired::of(&disk.with_file(&path(OLDEST_TABLE), Some(&contents)));
        assert!(repaired.entries == expected);
        assert_eq!(repaired.losses.len(), 1);
    }
}

#[test]
fn one_bad_block_costs_only_its_own_keys() {
    let (disk, expected) = small_store();
    let mut contents = disk.contents(STORE)[OLDEST_TABLE].clone();
    contents[0] ^= 1;

    let repaired = Repaired::of(&disk.with_file(&path(OLDEST_TABLE), Some(&contents)));
    let [Loss { end: Some(end), may_be_older: false, .. }] = &repaired.losses[..] else {
        panic!("{:?}", repaired.losses)
    };
    assert!(*end < "07", "{end:?}");
    assert!(repaired.entries.len() < expected.len());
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

            let new_store = options(&fs.another_process()).create(false).open(REPAIRED);
            match outcome {
                Ok(salvage) => {
                    let entries = entries(&new_store.unwrap());
                    Repaired { losses: salvage.losses, entries }
                        .assert_right_outside_losses(&expected);
                }
                Err(error) => {
                    assert_names_the_cause(&error);
                    assert!(new_store.is_err(), "a failed repair has left a store");
                }
            }
        }
    }
}

#[test]
fn the_new_store_may_be_named_by_way_of_the_old_but_not_lie_within_it() {
    let root = tempfile::tempdir().unwrap();
    let old = root.path().join("old");
    let options = Options::default();
    options.open(&old).unwrap().put("key", "value").unwrap();

    assert_eq!(options.repair(&old, old.join("../new")).unwrap().entries, 1);
    assert!(options.repair(&old, root.path().join("new/../old/inner")).is_err());
    assert!(!old.join("inner").exists());
}
