//! What an ordinary application does around a store: panics, destructors, and other files.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use skipstone::{Db, Options, WriteBatch};
use tempfile::tempdir;

use crate::child::alone;
use crate::{CountEntries, assert_holds, bare, fill, key};

type Hook = Box<dyn Fn(&str) + Send + Sync>;

struct Logger(Hook);

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0(&record.args().to_string());
    }

    fn flush(&self) {}
}

fn set_logger(hook: impl Fn(&str) + Send + Sync + 'static) {
    log::set_logger(Box::leak(Box::new(Logger(Box::new(hook))))).unwrap();
    log::set_max_level(log::LevelFilter::Trace);
}

/// Copies a store's files, which is what killing its process would leave.
fn kill(dir: &tempfile::TempDir) -> tempfile::TempDir {
    let copy = tempdir().unwrap();
    for file in std::fs::read_dir(dir)
        .unwrap()
        .map(Result::unwrap)
        .filter(|file| file.file_name() != "LOCK")
    {
        std::fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    copy
}

#[test]
fn a_logger_that_panics_reorders_no_write() {
    alone(|| {
        let has_panicked = AtomicBool::new(false);
        set_logger(move |message| {
            assert!(!message.contains("flushed") || has_panicked.swap(true, SeqCst))
        });
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        db.put("first", "").unwrap();
        let _ = catch_unwind(AssertUnwindSafe(|| db.flush()));
        db.put("k", "old").unwrap();
        let mut load = db.bulk_load().unwrap();
        load.put("k", "new").and_then(|()| load.commit()).and_then(|()| db.sync()).unwrap();
        assert_eq!(Db::open(kill(&dir)).unwrap().get("k").unwrap().unwrap(), "new");
    });
}

#[test]
fn a_logger_that_always_panics_stops_nothing() {
    alone(|| {
        std::panic::set_hook(Box::new(|_| {}));
        set_logger(|message| panic!("{message}"));
        let dir = tempdir().unwrap();
        let db = bare(8 << 10).open(&dir).unwrap();
        fill(&db, 0..3000);
        db.compact().and_then(|()| db.put("logged", "")).unwrap();
        assert_holds(&Db::open(kill(&dir)).unwrap(), 0..3000);
    });
}

#[test]
fn a_logger_may_write_to_the_store_and_drop_its_last_handle() {
    alone(|| {
        static STORE: Mutex<Option<Db>> = Mutex::new(None);
        static MESSAGES: AtomicUsize = AtomicUsize::new(0);
        set_logger(|message| {
            let (count, db) = (MESSAGES.fetch_add(1, SeqCst), STORE.lock().unwrap().clone());
            db.filter(|_| count < 50)
                .inspect(|db| db.put(format!("log/{count}"), message).unwrap());
        });
        let dir = tempdir().unwrap();
        let db = bare(8 << 10).open(&dir).unwrap();
        *STORE.lock().unwrap() = Some(db.clone());
        (0..3000).for_each(|number| db.put(key(number), key(number)).unwrap());
        assert!(db.prefix("log/").count_entries() > 0);
        let kept = STORE.lock().unwrap().take();
        drop((db, kept));
        crate::wait_until(|| Db::open(&dir).is_ok());
    });
}

#[test]
fn a_clock_that_panics_fails_only_the_calls_that_ask_it() {
    let (dir, is_broken) = (tempdir().unwrap(), Arc::new(AtomicBool::new(false)));
    let broken = is_broken.clone();
    let clock = move || {
        if broken.load(SeqCst) {
            std::panic::resume_unwind(Box::new(()))
        } else {
            SystemTime::now()
        }
    };
    let db = bare(8 << 10).clock(clock).open(&dir).unwrap();
    db.put_with_ttl("lease", "held", Duration::from_secs(3600)).unwrap();
    is_broken.store(true, SeqCst);
    assert!(
        catch_unwind(AssertUnwindSafe(|| db.compare_and_swap("lease", None, Some(b"taken"))))
            .is_err()
    );
    assert!(
        catch_unwind(AssertUnwindSafe(|| db.put_with_ttl("other", "", Duration::MAX))).is_err()
    );
    fill(&db, 0..3000);
    assert!(db.stats().compactions > 0);
    is_broken.store(false, SeqCst);
    assert_eq!(db.get_many(&["lease", "other"]).unwrap(), [Some("held".into()), None]);
}

/// Gives these bytes in turn, and panics when they run out.
struct Fickle(RefCell<Vec<&'static [u8]>>);

impl AsRef<[u8]> for Fickle {
    fn as_ref(&self) -> &[u8] {
        let next = self.0.borrow_mut().pop();
        next.unwrap_or_else(|| std::panic::resume_unwind(Box::new(())))
    }
}

#[test]
fn bytes_that_panic_or_change_leave_no_half_of_a_write() {
    static OVERSIZED: [u8; 70_000] = [0xff; 70_000];
    let dir = tempdir().unwrap();
    let db = Db::open(&dir).unwrap();
    let (mut batch, mut load, broken) =
        (WriteBatch::new(), db.bulk_load().unwrap(), || Fickle(RefCell::default()));
    assert!(catch_unwind(AssertUnwindSafe(|| batch.put("half", broken()))).is_err());
    assert!(catch_unwind(AssertUnwindSafe(|| load.put("half", broken()))).is_err());
    assert!(catch_unwind(AssertUnwindSafe(|| db.put("half", broken()))).is_err());
    batch.put("whole", "");
    // What is checked against the limit is what is written.
    batch.delete_range(..Fickle(RefCell::new(vec![&OVERSIZED, b"a"])));
    db.write(batch).and_then(|()| load.commit()).unwrap();
    assert_eq!(db.iter().map(|entry| entry.unwrap().0).collect::<Vec<_>>(), ["whole"]);
}

#[test]
fn a_store_can_be_used_and_dropped_in_a_threads_destructors() {
    struct Farewell(Db);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.put("farewell", "").and_then(|()| self.0.flush()).unwrap();
            assert_eq!((self.0.iter().count_entries(), self.0.get("absent").unwrap()), (2, None));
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
    let (dir, copy) = (tempdir().unwrap(), tempdir().unwrap());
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
    db.flush().and_then(|()| db.put("next", "")).and_then(|()| db.close()).unwrap();
}
