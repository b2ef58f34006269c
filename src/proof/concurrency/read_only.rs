//! A reader beside a writer, which gets its turn between any two of the reader's calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::fs::Fs;
use crate::fs::memory::{Call, MemoryFs};
use crate::proof::harness::history::{FEW_KEYS, History, Step};
use crate::proof::harness::ledger::Ledger;
use crate::proof::harness::{STORE, for_each_seed, keys, options, quick_or_full, try_entries};
use crate::{Db, Error, Options};

/// Before one of the reader's calls in this many, the busy writer takes some steps.
const INTERRUPTED_SHARE: u32 = 12;

/// Another process, which may only read, and which is interrupted once.
struct InterruptedReader {
    fs: MemoryFs,
    calls: Arc<AtomicUsize>,
    target: usize,
}

impl InterruptedReader {
    /// `interruption` will come before its call number `target`.
    fn new(fs: &MemoryFs, target: usize, interruption: impl Fn() + Send + Sync + 'static) -> Self {
        let fs = fs.another_process();
        let calls = Arc::new(AtomicUsize::new(0));
        let counted = calls.clone();
        fs.watch(move |call: Call, path, _| {
            assert!(!call.changes_disk(), "{call:?} of {path}");
            if counted.fetch_add(1, SeqCst) == target {
                interruption();
            }
            None
        });
        Self { fs, calls, target }
    }

    fn keys(&self) -> String {
        keys(&options(&self.fs).read_only(true).open(STORE).unwrap())
    }

    fn was_interrupted(&self) -> bool {
        self.calls.load(SeqCst) > self.target
    }
}

/// The options of a reader between whose calls `writer` now and then takes random steps. Each state
/// that the writer passes is noted in `states`. Time stands still.
fn reader_beside(
    writer: &Arc<Mutex<History>>,
    states: &Arc<Mutex<Ledger>>,
    rng: &mut StdRng,
) -> Options {
    let fs = writer.lock().fs.another_process();
    let options = writer.lock().options(&fs).read_only(true);

    let rng = Mutex::new(StdRng::from_rng(rng));
    let writer = writer.clone();
    let states = states.clone();
    fs.watch(move |call, path, _| {
        assert!(!call.changes_disk(), "{call:?} of {path}");
        let mut rng = rng.lock();
        if !rng.random_ratio(1, INTERRUPTED_SHARE) {
            return None;
        }

        let mut writer = writer.lock();
        for _ in 0..rng.random_range(1..12) {
            let step = writer.pick();
            writer.take(if step == Step::Tick { Step::Load } else { step }).unwrap();
            states.lock().begin((*writer.latest()).clone());
        }
        None
    });
    options
}

#[test]
fn a_reader_sees_one_moment_of_a_busy_writer_or_is_told_to_reopen() {
    for_each_seed(6, "views", |rng| {
        let writer = Arc::new(Mutex::new(History::grown(FEW_KEYS, 10, rng)));
        let readers = quick_or_full(20, 40);
        let mut views = 0;
        for _ in 0..readers {
            // The reader may see any state from here on.
            let states = Arc::new(Mutex::new(writer.lock().cut().ledger));
            let options = reader_beside(&writer, &states, rng);

            match options.open(STORE).and_then(|db| try_entries(&db)) {
                Ok(found) => views += usize::from(!states.lock().identify(&found).is_empty()),
                Err(error) => assert!(matches!(error, Error::Stale { .. }), "{error}"),
            }
            match options.verify(STORE) {
                Ok(found) => assert!(found.damage.is_empty(), "{:?}", found.damage),
                Err(error) => assert!(matches!(error, Error::Stale { .. }), "{error}"),
            }
        }
        assert!(views >= readers / 4, "only {views} of {readers} readers saw anything");
        views
    });
}

/// Runs `interruption` before each of a reader's calls in turn, on a store that `prepare` has written
/// to. The reader must see one of the `allowed` lists of keys, not counting the spare keyspaces.
fn assert_reader_sees_one_of(allowed: &[&str], prepare: fn(&Db), interruption: fn(&Db)) {
    for target in 0.. {
        let fs = MemoryFs::default();
        let db = options(&fs).open(STORE).unwrap();
        prepare(&db);

        let reader = InterruptedReader::new(&fs, target, move || interruption(&db));
        let seen = reader.keys();
        let seen: Vec<_> = seen.split(' ').filter(|key| !key.starts_with("~spare")).collect();
        assert!(allowed.contains(&&*seen.join(" ")), "{seen:?} at call {target}");
        if !reader.was_interrupted() {
            return;
        }
    }
}

fn load_and_put(db: &Db) {
    let mut load = db.bulk_load().unwrap();
    load.put("loaded", "").unwrap();
    load.commit().unwrap();
    db.put("put", "").unwrap();
}

#[test]
fn a_reader_never_sees_later_writes_without_the_bulk_load_before_them() {
    assert_reader_sees_one_of(&["", "loaded put"], |_| {}, load_and_put);
}

#[test]
fn a_reader_takes_an_append_to_the_manifest_whole_or_not_at_all() {
    let make_spare_keyspaces = |db: &Db| {
        for number in 0..20 {
            db.keyspace(format!("spare-{number}")).unwrap();
        }
    };
    assert_reader_sees_one_of(&["", "loaded put"], make_spare_keyspaces, load_and_put);
}

#[test]
fn a_reader_misses_no_earlier_write_whose_log_is_flushed_while_it_opens() {
    // The second write is in a log of its own, since the first fills a memtable.
    let fill_and_put = |db: &Db| {
        db.put("filling", [0; 4 << 10]).unwrap();
        db.put("second", "").unwrap();
    };
    assert_reader_sees_one_of(&["filling second"], fill_and_put, |db| db.flush().unwrap());
}

#[test]
fn a_manifest_that_a_listing_misses_is_not_taken_for_lost() {
    // A listing need not show a name that is being replaced meanwhile.
    let fs = MemoryFs::default();
    options(&fs).open(STORE).unwrap().put("key", "").unwrap();
    let dir = fs.dir_at(STORE.as_ref());
    dir.rename("MANIFEST".as_ref(), "MANIFEST.new".as_ref()).unwrap();

    let rename_back = move || dir.rename("MANIFEST.new".as_ref(), "MANIFEST".as_ref()).unwrap();
    assert_eq!(InterruptedReader::new(&fs, 2, rename_back).keys(), "key");
}
