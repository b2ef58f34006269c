//! The stores in `testdata/` move to the present format in one commit, and lose nothing on the way.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::sequences::last_commit;
use crate::fs::memory::{Disk, Fault, MemoryFs};
use crate::proof::failures::faults::{Context, fail_call};
use crate::proof::harness::{Entries, STORE, entries, forbid_changes, path, quick_or_full, stride};
use crate::{Compression, Db, FilterPolicy, Options, Result};

/// The first two were written by one release, and the others by the next. Of each pair, the first
/// has a log that was closed cleanly.
const OLD_STORES: [&str; 4] =
    ["v1/closed-store", "v1/killed-store", "v2/half-merged-store", "v2/killed-store"];
/// When they were written. Their entries expire later.
const WRITTEN_AT: Duration = Duration::from_secs(1_800_000_000);
/// It sorts before all other keys of those stores, but for the empty one.
const NEW_KEY: &str = "!new";

fn old_store(name: &str) -> Disk {
    let mut disk = Disk::default().with_file(&path("LOCK"), Some(&[]));
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata").join(name);
    for file in std::fs::read_dir(dir).unwrap() {
        let file = file.unwrap();
        let contents = std::fs::read(file.path()).unwrap();
        disk = disk.with_file(&path(file.file_name().to_str().unwrap()), Some(&contents));
    }
    disk
}

fn options(fs: &MemoryFs) -> Options {
    crate::proof::harness::options(fs).memtable_bytes(1 << 20).clock(|| UNIX_EPOCH + WRITTEN_AT)
}

fn open_to_read(disk: &Disk) -> Db {
    let opened = options(&MemoryFs::new(disk.clone())).read_only(true).open(STORE);
    opened.expect("broken promise: the store does not open")
}

/// The version in the signature that starts a manifest or a log.
fn format_of(contents: &[u8]) -> u8 {
    contents[8]
}

fn is_upgraded(disk: &Disk) -> bool {
    format_of(&disk.contents(STORE)["MANIFEST"]) == 3
}

fn write_new_key(db: &Db) -> Result<()> {
    db.put(NEW_KEY, "")?;
    db.sync()
}

/// Checks that `db` has `old_entries`, and says whether it has the new key too.
fn has_new_key(db: &Db, old_entries: &Entries) -> bool {
    let mut found = entries(db);
    found.retain(|(key, _)| key != NEW_KEY);
    assert!(found == *old_entries, "broken promise: the upgrade has changed the entries");
    db.contains(NEW_KEY).unwrap()
}

/// The disk before each call that changes it, while the store is opened and first written to, and
/// last as that leaves it.
fn moments_of_upgrade(disk: Disk) -> Vec<Disk> {
    let fs = MemoryFs::new(disk);
    let moments = Arc::new(Mutex::new(Vec::new()));
    let recorded = moments.clone();
    fs.watch(move |call, _, fs| {
        if call.changes_disk() {
            recorded.lock().push(fs.disk());
        }
        None
    });

    let db = options(&fs).open(STORE).unwrap();
    write_new_key(&db).unwrap();
    let mut moments = std::mem::take(&mut *moments.lock());
    moments.push(fs.disk());
    moments
}

#[test]
fn a_crash_at_any_call_of_an_upgrade_loses_nothing() {
    let rng = &mut StdRng::seed_from_u64(0);
    let mut crashes = 0;
    for name in OLD_STORES {
        let disk = old_store(name);
        let old = open_to_read(&disk);
        let old_entries = entries(&old);
        let moments = moments_of_upgrade(disk);
        assert!(!is_upgraded(&moments[0]) && is_upgraded(&moments[moments.len() - 1]));

        for (call, killed) in moments.iter().enumerate() {
            let _context = Context(format!("a crash at call {call} in {name}"));
            let has_returned = call == moments.len() - 1;
            let power_cuts = (0..quick_or_full(1, 8)).map(|_| killed.after_power_loss(rng));

            for crashed in power_cuts.chain([killed.clone()]) {
                let db = options(&MemoryFs::new(crashed)).open(STORE);
                let db = db.expect("broken promise: the store does not open");
                let is_written = has_new_key(&db, &old_entries);
                assert!(is_written || !has_returned, "broken promise: a synced write is lost");
                assert_eq!(last_commit(&db), last_commit(&old) + u64::from(is_written));

                write_new_key(&db).unwrap();
                crashes += 1;
            }
        }
    }
    println!("{crashes} crashes");
}

#[test]
fn an_upgrade_that_runs_short_at_any_call_can_be_made_later() {
    for name in OLD_STORES {
        let disk = old_store(name);
        let old_entries = entries(&open_to_read(&disk));
        for target in (0..).step_by(stride()) {
            let fs = MemoryFs::new(disk.clone());
            let db = options(&fs).open(STORE).unwrap();
            let victim = fail_call(&fs, target, Fault::DiskFull);
            let outcome = db.put(NEW_KEY, "");
            let Some(victim) = victim.get() else { break };
            let _context = Context(format!("a full disk at {victim:?} in {name}"));
            fs.watch(|_, _, _| None);

            let has_halted = outcome.is_err_and(|error| error.shortage().is_none());
            if !has_halted {
                write_new_key(&db).unwrap();
            }
            assert_eq!(has_new_key(&open_to_read(&fs.disk()), &old_entries), !has_halted);
        }
    }
}

#[test]
fn any_kind_of_first_change_leaves_only_a_new_log_beside_the_new_manifest() {
    let changes: [fn(&Db) -> Result<()>; 5] = [
        write_new_key,
        |db| db.flush(),
        |db| db.keyspace("new").map(drop),
        |db| db.compact(),
        |db| {
            let mut load = db.bulk_load()?;
            load.put(NEW_KEY, "")?;
            load.commit()
        },
    ];
    for name in OLD_STORES {
        for change in changes {
            let fs = MemoryFs::new(old_store(name));
            let db = options(&fs).open(STORE).unwrap();
            change(&db).unwrap();

            let files = fs.disk().contents(STORE);
            let logs = files.iter().filter(|(name, _)| name.ends_with(".wal"));
            assert!(logs.map(|(_, contents)| format_of(contents)).eq([3]));
            assert!(is_upgraded(&fs.disk()));
            assert_eq!(last_commit(&open_to_read(&fs.disk())), last_commit(&db));
            assert!(db.verify().unwrap().damage.is_empty());
        }
    }
}

#[test]
fn an_older_store_stays_as_it_is_until_it_is_written_to_even_under_other_settings() {
    for name in OLD_STORES {
        let disk = old_store(name);
        let fs = MemoryFs::new(disk.clone());
        let policy = FilterPolicy::classic(7.0);
        let other_settings = options(&fs).filter(policy).compression(Compression::None);

        let db = other_settings.open(STORE).unwrap();
        assert!(!entries(&db).is_empty());
        db.close().unwrap();
        assert!(fs.disk().contents(STORE) == disk.contents(STORE), "{name} has changed");

        write_new_key(&other_settings.open(STORE).unwrap()).unwrap();
        assert_eq!(open_to_read(&fs.disk()).filter_policy(), policy);
    }
}

#[test]
fn a_checkpoint_of_an_older_store_is_of_the_present_format() {
    for name in OLD_STORES {
        let fs = MemoryFs::new(old_store(name));
        forbid_changes(&fs, STORE);
        let old = options(&fs).read_only(true).open(STORE).unwrap();
        old.checkpoint("/data/copy").unwrap();

        assert_eq!(format_of(&fs.disk().contents("/data/copy")["MANIFEST"]), 3);
        let copy = options(&fs).open("/data/copy").unwrap();
        assert!(entries(&copy) == entries(&old));
        assert_eq!(last_commit(&copy), last_commit(&old));
    }
}
