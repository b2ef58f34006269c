//! What background work costs, by counts, and who waits for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};

use crate::fs::memory::{Call, MemoryFs};
use crate::proof::concurrency::threads::wait_until;
use crate::proof::harness::{STORE, entries, options, quick_or_full};
use crate::{Compression, Db, Keyspace, WriteBatch};

fn make_keyspaces(db: &Db, count: usize) -> Vec<Keyspace> {
    (0..count).map(|number| db.keyspace(number.to_string()).unwrap()).collect()
}

/// Gives each keyspace four overlapping runs, which a settled store merges.
fn add_four_runs(db: &Db, keyspaces: &[Keyspace]) {
    for run in 0..4 {
        for keyspace in keyspaces {
            keyspace.put(format!("a{run}"), "").unwrap();
            keyspace.put(format!("z{run}"), "").unwrap();
        }
        db.flush().unwrap();
    }
}

/// Counts the syncs of the manifest from now on. Each commit of edits makes one.
fn count_manifest_syncs(fs: &MemoryFs) -> Arc<AtomicUsize> {
    let syncs = Arc::new(AtomicUsize::new(0));
    let counted = syncs.clone();
    fs.watch(move |call, path, _| {
        if call == Call::Sync && path.contains("MANIFEST") {
            counted.fetch_add(1, SeqCst);
        }
        None
    });
    syncs
}

#[test]
fn settling_ten_times_the_keyspaces_writes_ten_times_the_bytes_and_shares_commits() {
    let bytes_to_settle = |count: usize| {
        let fs = MemoryFs::default();
        let db = options(&fs).memtable_bytes(1 << 20).open(STORE).unwrap();
        add_four_runs(&db, &make_keyspaces(&db, count));

        let bytes_before = fs.written_bytes();
        let commits = count_manifest_syncs(&fs);
        db.wait_idle().unwrap();

        assert_eq!(db.stats().tables, count as u64);
        assert!(commits.load(SeqCst) <= 1 + count / 16, "{commits:?} commits");
        fs.written_bytes() - bytes_before
    };

    let few = bytes_to_settle(60);
    let many = bytes_to_settle(600);
    assert!(many < 15 * few, "{few} bytes for 60 keyspaces, and {many} for 600");
}

#[test]
fn a_bulk_load_of_hundreds_of_memtables_is_written_once() {
    const MEMTABLE_BYTES: usize = 8 << 10;
    let fs = MemoryFs::default();
    let options = options(&fs).memtable_bytes(MEMTABLE_BYTES).compression(Compression::None);
    let db = options.open(STORE).unwrap();

    let mut load = db.bulk_load().unwrap();
    for key in 0..quick_or_full(600, 3000) * MEMTABLE_BYTES / 100 {
        load.put(key.to_be_bytes(), [0; 92]).unwrap();
    }
    load.commit().unwrap();
    db.wait_idle().unwrap();

    let stats = db.stats();
    assert!(stats.table_bytes_written < stats.table_bytes * 105 / 100, "{stats:?}");
}

#[test]
fn a_store_with_no_threads_does_the_same_work_for_the_same_calls() {
    let calls_made = |pauses: bool| {
        let fs = MemoryFs::default();
        let calls = Arc::new(Mutex::new(Vec::new()));
        let noted = calls.clone();
        let caller = thread::current().id();
        fs.watch(move |call, path, _| {
            assert_eq!(thread::current().id(), caller);
            noted.lock().push((call, path.to_owned()));
            None
        });

        let db = options(&fs).open(STORE).unwrap();
        let keyspaces = make_keyspaces(&db, 3);
        let mut rng = StdRng::seed_from_u64(0);
        for turn in 0..3000 {
            let mut value = vec![0; rng.random_range(0..200)];
            rng.fill_bytes(&mut value);
            keyspaces[turn % 3].put(rng.random_range(0..500u32).to_be_bytes(), value).unwrap();

            if pauses && turn == 1000 {
                // Long enough for a store with threads to take itself for idle.
                thread::sleep(std::time::Duration::from_millis(1100));
            }
            if turn == 2000 {
                db.wait_idle().unwrap();
            }
        }
        assert!(db.stats().compactions > 0);
        db.close().unwrap();
        calls.lock().clone()
    };

    assert!(calls_made(false) == calls_made(true));
}

/// Holds up every thread that creates a table, until it is released.
#[derive(Default)]
struct TableGate {
    waiting: AtomicUsize,
    is_open: AtomicBool,
}

impl TableGate {
    fn install(fs: &MemoryFs) -> Arc<Self> {
        let gate = Arc::new(Self::default());
        let watched = gate.clone();
        fs.watch(move |call, path, _| {
            if call == Call::Create && path.ends_with(".sst") {
                watched.waiting.fetch_add(1, SeqCst);
                wait_until(|| watched.is_open.load(SeqCst));
            }
            None
        });
        gate
    }

    fn wait_for(&self, threads: usize) {
        wait_until(|| self.waiting.load(SeqCst) >= threads);
    }

    fn open(&self) {
        self.is_open.store(true, SeqCst);
    }
}

#[test]
fn further_threads_compact_other_keyspaces_at_the_same_time() {
    let fs = MemoryFs::default();
    let options = options(&fs).memtable_bytes(1 << 20);
    let db = options.open(STORE).unwrap();
    add_four_runs(&db, &make_keyspaces(&db, 100));
    let expected = entries(&db);
    drop(db);

    let gate = TableGate::install(&fs);
    let db = options.background_threads(4).open(STORE).unwrap();
    gate.wait_for(3);
    gate.open();

    db.wait_idle().unwrap();
    assert_eq!(db.stats().tables, 100);
    assert_eq!(entries(&db), expected);
}

#[test]
fn one_thread_flushes_and_compacts_and_so_do_any_number() {
    for threads in [1, usize::MAX] {
        let db = options(&MemoryFs::default()).background_threads(threads).open(STORE).unwrap();
        for key in 0..2000u32 {
            db.put(key.reverse_bits().to_be_bytes(), [0; 50]).unwrap();
        }

        wait_until(|| db.stats().sorted_runs <= 5);
        assert_eq!(entries(&db).len(), 2000);
    }
}

#[test]
fn batches_are_slowed_by_their_bytes_and_a_stalled_one_holds_no_other_write_up() {
    const MEMTABLE_BYTES: usize = 1 << 20;
    let fs = MemoryFs::default();
    let db = options(&fs).background_threads(2).memtable_bytes(MEMTABLE_BYTES).open(STORE).unwrap();
    let gate = TableGate::install(&fs);
    db.put("fills the first memtable", vec![0; MEMTABLE_BYTES]).unwrap();
    gate.wait_for(1);

    // The delays begin long before the memtable is full.
    for number in 0..8u8 {
        let mut batch = WriteBatch::new();
        batch.put([number], vec![0; MEMTABLE_BYTES / 16]);
        db.write(batch).unwrap();
    }
    assert!(db.stats().write_stalls > 0);

    thread::scope(|scope| {
        let stalled =
            scope.spawn(|| db.put("too large to wait beside it", vec![0; MEMTABLE_BYTES]));
        for number in 0..20 {
            thread::sleep(std::time::Duration::from_millis(1));
            db.put(format!("small {number}"), "").unwrap();
        }
        assert!(!stalled.is_finished());

        gate.open();
        stalled.join().unwrap().unwrap();
    });
}
