//! Logs that were not closed: what is a torn tail, and what is damage.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::fs::memory::{Call, Disk, Fault, MemoryFs};
use crate::proof::harness::{STORE, boot, entries, keys, options, path};
use crate::wal::HEADER_BYTES;
use crate::{Db, Error, WriteBatch};

const FIRST_LOG: &str = "000001.wal";
const SECOND_LOG: &str = "000002.wal";
/// A tag, a length, an offset and a checksum.
const SYNC_MARKER_BYTES: usize = 14;

/// A killed store whose log has `a` and `b`, synced, and then the batch of `c` and `d`.
struct KilledStore {
    disk: Disk,
    /// How much of the log the sync covered. Its marker follows.
    synced_bytes: usize,
}

impl KilledStore {
    fn new() -> Self {
        let fs = MemoryFs::default();
        let db = options(&fs).open(STORE).unwrap();
        db.put("a", "1").unwrap();
        db.put("b", "2").unwrap();
        db.sync().unwrap();
        let synced_bytes = file(&fs.disk(), FIRST_LOG).len() - SYNC_MARKER_BYTES;

        let mut batch = WriteBatch::new();
        batch.put("c", "3");
        batch.put("d", "3");
        db.write(batch).unwrap();
        Self { disk: fs.disk(), synced_bytes }
    }

    fn log(&self) -> Vec<u8> {
        file(&self.disk, FIRST_LOG)
    }

    fn with_log(&self, contents: &[u8]) -> Disk {
        self.disk.with_file(&path(FIRST_LOG), Some(contents))
    }

    /// The disk once the store has recovered, and has started its second log.
    fn recovered(&self) -> Disk {
        let fs = MemoryFs::new(self.disk.clone());
        let _db = options(&fs).open(STORE).unwrap();
        fs.disk()
    }
}

fn file(disk: &Disk, name: &str) -> Vec<u8> {
    disk.contents(STORE).remove(name).unwrap()
}

fn boot_with_second_log(disk: &Disk, contents: &[u8]) -> crate::Result<Db> {
    boot(disk.with_file(&path(SECOND_LOG), Some(contents)))
}

#[test]
fn damage_to_synced_records_is_reported_and_left_as_it_is() {
    let store = KilledStore::new();
    for place in 0..store.synced_bytes {
        let mut log = store.log();
        log[place] ^= 0x10;
        let disk = store.with_log(&log);
        let fs = MemoryFs::new(disk.clone());

        let error = options(&fs).open(STORE).unwrap_err();
        assert!(
            matches!(error, Error::Damaged { offset, .. } if offset <= place as u64),
            "{error}"
        );
        assert_eq!(fs.disk().contents(STORE), disk.contents(STORE));
        assert_eq!(options(&fs).verify(STORE).unwrap().damage.len(), 1);

        // The records behind the damage are saved.
        assert!(!options(&fs).repair(STORE, "/new").unwrap().losses.is_empty());
        assert!(keys(&options(&fs).open("/new").unwrap()).ends_with(" c d"));
    }
}

#[test]
fn writes_after_recovering_a_torn_tail_survive_the_next_crash() {
    let store = KilledStore::new();
    let log = store.log();
    for length in store.synced_bytes..log.len() {
        let fs = MemoryFs::new(store.with_log(&log[..length]));
        let db = options(&fs).open(STORE).unwrap();
        db.put("e", "4").unwrap();
        assert_eq!(keys(&boot(fs.disk()).unwrap()), "a b e");
    }
}

#[test]
fn a_log_stored_as_a_value_is_never_taken_for_records() {
    let store = KilledStore::new();
    let fs = MemoryFs::new(store.disk.with_file(&path("LOCK"), None));
    let db = options(&fs).open(STORE).unwrap();
    db.put("log", store.log()).unwrap();

    let mut torn = file(&fs.disk(), SECOND_LOG);
    torn[HEADER_BYTES as usize] = 0;
    assert_eq!(keys(&boot_with_second_log(&fs.disk(), &torn).unwrap()), "a b c d");
}

#[test]
fn an_unsynced_log_may_show_the_pages_of_a_removed_one() {
    let store = KilledStore::new();
    let db = boot_with_second_log(&store.recovered(), &store.log()).unwrap();
    assert_eq!(keys(&db), "a b c d");
}

#[test]
fn an_unsynced_log_may_show_an_abandoned_creation_but_not_another_stores_writes() {
    let disk = KilledStore::new().recovered();
    let foreign_log = KilledStore::new().log();

    let only_its_header = boot_with_second_log(&disk, &foreign_log[..HEADER_BYTES as usize]);
    assert_eq!(keys(&only_its_header.unwrap()), "a b c d");
    let all_of_it = boot_with_second_log(&disk, &foreign_log);
    assert!(matches!(all_of_it, Err(Error::Damaged { offset: 0, .. })));
}

#[test]
fn an_empty_bulk_load_still_syncs_the_writes_before_it() {
    let fs = MemoryFs::default();
    let db = options(&fs).open(STORE).unwrap();
    let load = db.bulk_load().unwrap();
    db.put("a", "1").unwrap();
    load.commit().unwrap();

    for seed in 0..20 {
        let disk = fs.disk().after_power_loss(&mut StdRng::seed_from_u64(seed));
        assert_eq!(keys(&boot(disk).unwrap()), "a");
    }
}

#[test]
fn a_batch_too_large_to_write_at_once_is_whole_or_absent() {
    let fs = MemoryFs::default();
    let db = options(&fs).memtable_bytes(1 << 20).open(STORE).unwrap();
    db.put("", "").unwrap();

    fs.watch(|_, _, fs| {
        assert_eq!(entries(&boot(fs.disk()).unwrap()), [Default::default()]);
        None
    });
    db.put("large", vec![7; 300 << 10]).unwrap();
    fs.watch(|_, _, _| None);
    assert_eq!(boot(fs.disk()).unwrap().get("large").unwrap().unwrap(), vec![7; 300 << 10]);
}

#[test]
fn a_log_that_is_synced_often_stops_growing_and_loses_nothing() {
    let rng = &mut StdRng::seed_from_u64(0);
    let fs = MemoryFs::default();
    let db = options(&fs).memtable_bytes(1 << 20).open(STORE).unwrap();
    let log_bytes = || file(&fs.disk(), FIRST_LOG).len();

    let mut sizes = Vec::new();
    for count in 1..=200u8 {
        db.put([count], [0; 30]).unwrap();
        db.sync().unwrap();
        db.put("", [0; 30]).unwrap();
        sizes.push(log_bytes());

        let recovered = boot(fs.disk().after_power_loss(rng)).unwrap();
        let synced_keys = recovered.range([1]..).collect::<crate::Result<Vec<_>>>().unwrap();
        assert_eq!(synced_keys.len(), usize::from(count));
    }
    sizes.dedup();
    assert!(sizes.len() < 15, "{sizes:?}");

    db.close().unwrap();
    assert!(log_bytes() < *sizes.last().unwrap());
    // A log that was closed cleanly is not flushed.
    assert_eq!(boot(fs.disk()).unwrap().stats().tables, 0);
}

#[test]
fn a_reader_takes_no_write_that_fills_the_preallocated_zeros_after_it_has_read_the_manifest() {
    for target in 0.. {
        let fs = MemoryFs::default();
        let db = options(&fs).memtable_bytes(1 << 20).open(STORE).unwrap();
        // The load starts first, since starting one may flush.
        let mut load = db.bulk_load().unwrap();
        load.put("b", "").unwrap();
        for _ in 0..20 {
            db.put("a", "").unwrap();
            db.sync().unwrap();
        }

        let calls = AtomicUsize::new(0);
        let load = Mutex::new(Some(load));
        let writer = db.clone();
        fs.watch(move |_, _, _| {
            if calls.fetch_add(1, SeqCst) == target {
                load.lock().take().unwrap().commit().unwrap();
                writer.put("c", "").unwrap();
            }
            None
        });
        let reader = options(&fs).read_only(true).open(STORE).unwrap();
        fs.watch(|_, _, _| None);

        let seen = keys(&reader);
        assert!(["a", "a b", "a b c"].contains(&&*seen), "{seen}");
        if !db.contains("c").unwrap() {
            assert!(target > 5);
            return;
        }
    }
}

#[test]
fn a_close_that_has_no_space_to_cut_its_log_still_syncs_it() {
    let fs = MemoryFs::default();
    let db = options(&fs).memtable_bytes(1 << 20).open(STORE).unwrap();
    // Small syncs make the log grow ahead of its records.
    for number in 0..100u8 {
        db.put([number], "synced").unwrap();
        db.sync().unwrap();
    }
    db.put("last", "not synced").unwrap();

    let cuts = std::sync::Arc::new(AtomicUsize::new(0));
    let counted = cuts.clone();
    fs.watch(move |call, _, _| {
        if call != Call::Truncate {
            return None;
        }
        counted.fetch_add(1, SeqCst);
        Some(Fault::DiskFull)
    });
    db.close().unwrap();
    assert!(cuts.load(SeqCst) > 0);

    for seed in 0..20 {
        let disk = fs.disk().after_power_loss(&mut StdRng::seed_from_u64(seed));
        assert!(boot(disk).unwrap().contains("last").unwrap());
    }
}
