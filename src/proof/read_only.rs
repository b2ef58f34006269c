//! A reader beside a writer, which gets its turn between any two of the reader's calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::history::{FEW_KEYS, History, Step};
use super::{STORE, for_each_seed, keys, options, quick_or_full, try_entries};
use crate::Error;
use crate::fs::memory::{Call, MemoryFs};

/// Another process, before whose call number `target` comes `interruption`. It may only read.
fn interrupted(
    fs: &MemoryFs,
    target: usize,
    interruption: impl Fn() + Send + Sync + 'static,
) -> (MemoryFs, Arc<AtomicUsize>) {
    let (fs, calls) = (fs.another_process(), Arc::<AtomicUsize>::default());
    let counted = calls.clone();
    fs.watch(move |call: Call, path, _| {
        assert!(!call.changes_disk(), "{call:?} of {path}");
        if counted.fetch_add(1, SeqCst) == target {
            interruption();
        }
        None
    });
    (fs, calls)
}

#[test]
fn a_reader_sees_one_moment_of_a_busy_writer_or_is_told_to_reopen() {
    for_each_seed(6, "views", |rng| {
        let writer = Arc::new(Mutex::new(History::grown(FEW_KEYS, 10, rng)));
        let (readers, mut views) = (quick_or_full(20, 40), 0);
        for _ in 0..readers {
            // The reader may see any state from here on. Time stands still for it.
            let (seen, fs) = {
                let writer = writer.lock();
                (Arc::new(Mutex::new(writer.cut().ledger)), writer.fs.another_process())
            };
            let options = writer.lock().options(&fs).read_only(true);
            let (turns, writer, noted) =
                (Mutex::new(StdRng::from_rng(rng)), writer.clone(), seen.clone());
            fs.watch(move |call, path, _| {
                assert!(!call.changes_disk(), "{call:?} of {path}");
                let (mut turns, mut writer) = (turns.lock(), writer.lock());
                let steps = if turns.random_ratio(1, 12) { turns.random_range(1..12) } else { 0 };
                for _ in 0..steps {
                    let step = writer.pick();
                    writer.take(if step == Step::Tick { Step::Load } else { step }).unwrap();
                    noted.lock().begin((*writer.ledger.lock().latest()).clone());
                }
                None
            });
            match options.open(STORE).and_then(|db| try_entries(&db)) {
                Ok(found) => views += usize::from(!seen.lock().identify(&found).is_empty()),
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

#[test]
fn a_reader_never_sees_later_writes_without_the_bulk_load_before_them() {
    for target in 0.. {
        let fs = MemoryFs::default();
        let db = options(&fs).open(STORE).unwrap();
        let (reader, calls) = interrupted(&fs, target, move || {
            let mut load = db.bulk_load().unwrap();
            load.put("loaded", "").and_then(|()| load.commit()).unwrap();
            db.put("put", "").unwrap();
        });
        let seen = keys(&options(&reader).read_only(true).open(STORE).unwrap());
        assert!(["", "loaded put"].contains(&&*seen), "{seen:?} at call {target}");
        if calls.load(SeqCst) <= target {
            break;
        }
    }
}

#[test]
fn a_manifest_that_a_listing_misses_is_not_taken_for_lost() {
    // A listing need not show a name that is being replaced meanwhile.
    let fs = MemoryFs::default();
    options(&fs).open(STORE).unwrap().put("key", "").unwrap();
    let (manifest, aside) = ("MANIFEST", "MANIFEST.new");
    let rename = |fs: &MemoryFs, from: &str, to: &str| {
        crate::fs::Fs::dir_at(fs, STORE.as_ref()).rename(from.as_ref(), to.as_ref()).unwrap()
    };
    rename(&fs, manifest, aside);
    let (reader, _) = interrupted(&fs.clone(), 2, move || rename(&fs, aside, manifest));
    assert_eq!(keys(&options(&reader).read_only(true).open(STORE).unwrap()), "key");
}
