//! What an ordinary application does around a store: panics, destructors, and other files.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use log::LevelFilter;
use skipstone::{Db, Options, WriteBatch};
use tempfile::tempdir;

use crate::child::alone;
use crate::support::logger::set_logger;
use crate::{CountEntries, assert_holds, bare, copy_as_killed, fill, key, wait_until};

/// Whether `work` panics.
fn panics<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

/// Panics without a message on standard error.
fn panic_quietly() -> ! {
    std::panic::resume_unwind(Box::new(()))
}

#[test]
fn a_logger_that_panics_reorders_no_write() {
    alone(|| {
        static HAS_PANICKED: AtomicBool = AtomicBool::new(false);
        set_logger(LevelFilter::Trace, |message| {
            if message.contains("flushed") && !HAS_PANICKED.swap(true, SeqCst) {
                panic_quietly();
            }
        });
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        db.put("first", "").unwrap();
        // The panic may or may not reach this caller.
        panics(|| db.flush());
        wait_until(|| HAS_PANICKED.load(SeqCst));

        db.put("k", "old").unwrap();
        let mut load = db.bulk_load().unwrap();
        load.put("k", "new").unwrap();
        load.commit().unwrap();
        db.sync().unwrap();

        let killed = copy_as_killed(&dir);
        assert_eq!(Db::open(&killed).unwrap().get("k").unwrap().unwrap(), "new");
    });
}

#[test]
fn a_logger_that_always_panics_stops_nothing() {
    alone(|| {
        static PANICS: AtomicUsize = AtomicUsize::new(0);
        set_logger(LevelFilter::Trace, |_| {
            PANICS.fetch_add(1, SeqCst);
            panic_quietly();
        });
        let dir = tempdir().unwrap();
        let db = bare(8 << 10).open(&dir).unwrap();
        fill(&db, 0..3000);
        db.compact().unwrap();
        db.put("logged", "").unwrap();
        assert!(PANICS.load(SeqCst) > 0);

        let killed = copy_as_killed(&dir);
        assert_holds(&Db::open(&killed).unwrap(), 0..3000);
    });
}

#[test]
fn a_logger_may_write_to_the_store_and_drop_its_last_handle() {
    alone(|| {
        static STORE: Mutex<Option<Db>> = Mutex::new(None);
        static MESSAGES: AtomicUsize = AtomicUsize::new(0);
        set_logger(LevelFilter::Trace, |message| {
            let count = MESSAGES.fetch_add(1, SeqCst);
            let db = STORE.lock().unwrap().clone();
            if let Some(db) = db
                && count < 50
            {
                db.put(format!("log/{count}"), message).unwrap();
            }
        });
        let dir = tempdir().unwrap();
        let db = bare(8 << 10).open(&dir).unwrap();
        *STORE.lock().unwrap() = Some(db.clone());
        for number in 0..3000 {
            db.put(key(number), key(number)).unwrap();
        }
        assert!(db.prefix("log/").count_entries() > 0);

        // Closing logs, so the handle must not drop while the mutex is held.
        let loggers_handle = STORE.lock().unwrap().take();
        drop(db);
        drop(loggers_handle);
        wait_until(|| Db::open(&dir).is_ok());
    });
}

#[test]
fn a_clock_that_panics_fails_only_the_calls_that_ask_it() {
    static IS_BROKEN: AtomicBool = AtomicBool::new(false);
    let clock = || if IS_BROKEN.load(SeqCst) { panic_quietly() } else { SystemTime::now() };
    let dir = tempdir().unwrap();
    let db = bare(8 << 10).clock(clock).open(&dir).unwrap();
    db.put_with_ttl("lease", "held", Duration::from_secs(3600)).unwrap();

    IS_BROKEN.store(true, SeqCst);
    assert!(panics(|| db.compare_and_swap("lease", None, Some(b"taken"))));
    assert!(panics(|| db.put_with_ttl("other", "", Duration::MAX)));
    fill(&db, 0..3000);
    assert!(db.stats().compactions > 0);

    IS_BROKEN.store(false, SeqCst);
    assert_eq!(db.get_many(&["lease", "other"]).unwrap(), [Some("held".into()), None]);
}

/// Gives these bytes in turn, from the last, and panics when they run out.
struct ChangingBytes(RefCell<Vec<&'static [u8]>>);

impl AsRef<[u8]> for ChangingBytes {
    fn as_ref(&self) -> &[u8] {
        let next = self.0.borrow_mut().pop();
        next.unwrap_or_else(|| panic_quietly())
    }
}

#[test]
fn bytes_that_panic_or_change_leave_no_half_of_a_write() {
    static OVERSIZED: [u8; 70_000] = [0xff; 70_000];
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let mut batch = WriteBatch::new();
    let mut load = db.bulk_load().unwrap();
    let broken = || ChangingBytes(RefCell::default());
    assert!(panics(|| batch.put("half", broken())));
    assert!(panics(|| load.put("half", broken())));
    assert!(panics(|| db.put("half", broken())));

    batch.put("whole", "");
    // What is checked against the limit is what is written.
    batch.delete_range(..ChangingBytes(RefCell::new(vec![&OVERSIZED, b"a"])));
    db.write(batch).unwrap();
    load.commit().unwrap();
    assert_eq!(db.iter().map(|entry| entry.unwrap().0).collect::<Vec<_>>(), ["whole"]);
}

#[test]
fn a_store_can_be_used_and_dropped_in_a_threads_destructors() {
    struct Farewell(Db);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.put("farewell", "").unwrap();
            self.0.flush().unwrap();
            assert_eq!(self.0.iter().count_entries(), 2);
            assert_eq!(self.0.get("absent").unwrap(), None);
        }
    }
    thread_local!(static STORE: RefCell<Option<Farewell>> = const { RefCell::new(None) });

    alone(|| {
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        // Made before the store's own thread-locals, so that it is destroyed after them.
        let thread = std::thread::spawn(|| {
            STORE.with_borrow_mut(|store| store.insert(Farewell(db)).0.put("key", ""))
        });
        thread.join().unwrap().unwrap();
        assert_eq!(Db::open(&dir).unwrap().iter().count_entries(), 2);
    });
}

#[test]
fn hidden_files_do_not_make_a_directory_someone_elses() {
    let dir = tempdir().unwrap();
    let copy = tempdir().unwrap();
    for (dir, name) in [(&dir, ".gitkeep"), (&dir, ".nfs0001"), (&copy, ".keep")] {
        std::fs::write(dir.path().join(name), "").unwrap();
    }
    Options::default().open(&dir).unwrap().checkpoint(&copy).unwrap();
    assert!(dir.path().join(".gitkeep").exists());
}

#[test]
fn a_reader_that_holds_the_manifest_open_halts_nothing() {
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let reader = std::fs::File::open(dir.path().join("MANIFEST")).unwrap();
    db.put("key", "").unwrap();
    // Where it stands in the way at all, that passes with it.
    let _ = db.flush();
    drop(reader);
    db.flush().unwrap();
    db.put("next", "").unwrap();
    db.close().unwrap();
}
