//! Shortages that the operating system itself imposes, and that pass.
#![allow(unsafe_code)]

use skipstone::{Db, Health, Options, Shortage};
use tempfile::tempdir;

use crate::child::alone;
use crate::{CountEntries, assert_holds, bare, fill, key, wait_until};

/// Sets a soft limit of this process, and returns the one before.
macro_rules! limit {
    ($resource:ident, $limit:expr) => {{
        let (mut limits, limit) = (libc::rlimit { rlim_cur: 0, rlim_max: 0 }, $limit);
        // SAFETY: each call is given a valid structure, which it reads or fills.
        unsafe {
            libc::getrlimit(libc::$resource, &mut limits);
            libc::setrlimit(libc::$resource, &libc::rlimit { rlim_cur: limit, ..limits });
        }
        limits.rlim_cur
    }};
}

/// Puts keys from `first` on until one is refused for lack of `what`, and returns its number.
fn put_until_short(db: &Db, first: u64, what: Shortage) -> u64 {
    let (refused, error) = (first..)
        .find_map(|number| Some((number, db.put(key(number), key(number)).err()?)))
        .unwrap();
    assert_eq!(error.shortage(), Some(what), "{error}");
    assert!(matches!(db.health(), Health::Short(cause) if cause.shortage() == Some(what)));
    refused
}

fn assert_recovers(db: Db, dir: &tempfile::TempDir, refused: u64) {
    assert_eq!(db.get(key(refused)).unwrap(), None);
    fill(&db, refused + 1..refused + 2000);
    wait_until(|| matches!(db.health(), Health::Healthy));
    db.close().unwrap();
    let db = Db::open(dir).unwrap();
    assert_holds(&db, (0..refused + 2000).filter(|&number| number != refused));
    assert!(!db.contains(key(refused)).unwrap() && db.verify().unwrap().damage.is_empty());
}

#[test]
fn a_write_that_is_cut_short_has_no_effect_and_the_handle_goes_on() {
    alone(|| {
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        // SAFETY: ignoring a signal runs no code.
        unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
        let before = limit!(RLIMIT_FSIZE, 20_001);
        let refused = put_until_short(&db, 0, Shortage::Space);
        assert_holds(&db, 0..refused);
        db.sync().unwrap();
        limit!(RLIMIT_FSIZE, before);
        assert_recovers(db, &dir, refused);
    });
}

#[test]
fn a_process_with_no_descriptor_left_writes_again_when_it_has_one() {
    alone(|| {
        let dir = tempdir().unwrap();
        let db = bare(16 << 10).open(&dir).unwrap();
        db.put(key(0), key(0)).unwrap();
        limit!(RLIMIT_NOFILE, 64);
        let hoard: Vec<_> = std::iter::from_fn(|| std::fs::File::open("/dev/null").ok()).collect();
        let refused = put_until_short(&db, 1, Shortage::Descriptors);
        assert_holds(&db, 0..refused);
        db.sync().unwrap();
        drop(hoard);
        assert_recovers(db, &dir, refused);
    });
}

#[test]
fn the_stores_of_a_process_share_its_descriptors() {
    alone(|| {
        limit!(RLIMIT_NOFILE, 128);
        let dirs = [(); 5].map(|()| tempdir().unwrap());
        let stores = dirs.each_ref().map(|dir| bare(4 << 10).open(dir).unwrap());
        for db in &stores {
            let mut load = db.bulk_load().unwrap();
            (0..4000u32).for_each(|number| load.put(number.to_be_bytes(), [0; 100]).unwrap());
            load.commit().unwrap();
            assert!(db.stats().tables > 32 && db.iter().count_entries() == 4000);
        }
        // The application still has its share.
        assert_eq!(
            Vec::from_iter((0..64).filter_map(|_| std::fs::File::open("/dev/null").ok())).len(),
            64
        );
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_store_works_with_no_thread_to_be_had() {
    alone(|| {
        let dir = tempdir().unwrap();
        // The limit does not bind root.
        if std::os::unix::fs::chown(&dir, Some(4321), None).is_ok() {
            // SAFETY: this only changes whose process it is.
            unsafe { libc::setuid(4321) };
        }
        let before = limit!(RLIMIT_NPROC, 1);
        let db = bare(8 << 10).open(&dir).unwrap();
        (0..6000).for_each(|number| db.put(key(number), key(number)).unwrap());
        assert!(
            matches!(db.health(), Health::Short(cause) if cause.shortage() == Some(Shortage::Threads))
        );
        assert!(db.stats().sorted_runs <= 32 && db.stats().compactions > 0);
        limit!(RLIMIT_NPROC, before);
        assert_recovers(db, &dir, 6000);
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_batch_for_which_there_is_no_memory_is_an_error() {
    alone(|| {
        let (dir, value) = (tempdir().unwrap(), vec![0; 200 << 20]);
        let db = Db::open(&dir).unwrap();
        let before =
            limit!(RLIMIT_AS, ((crate::child::status("VmSize").unwrap() << 10) + (150 << 20)) as _);
        let mut batch = skipstone::WriteBatch::new();
        batch.put("large", &value);
        for refused in [db.write(batch), db.put("large", &value)] {
            assert_eq!(refused.unwrap_err().shortage(), Some(Shortage::Memory));
        }
        limit!(RLIMIT_AS, before);
        db.put("small", "").unwrap();
        assert_eq!(db.iter().count_entries(), 1);
    });
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "mounts and fills a volume of 1 GiB, which needs root"]
fn a_store_fills_a_real_volume_and_can_be_shrunk() {
    const VOLUME_BYTES: u64 = 1 << 30;
    alone(|| {
        let dir = tempdir().unwrap();
        let target = std::ffi::CString::new(dir.path().to_str().unwrap()).unwrap();
        // SAFETY: the strings outlive the calls, and the mount is seen by this process alone.
        let is_mounted = unsafe {
            let none = std::ptr::null();
            libc::unshare(libc::CLONE_NEWNS) == 0
                && libc::mount(
                    none,
                    c"/".as_ptr(),
                    none,
                    libc::MS_REC | libc::MS_PRIVATE,
                    none.cast(),
                ) == 0
                && libc::mount(
                    c"tmpfs".as_ptr(),
                    target.as_ptr(),
                    c"tmpfs".as_ptr(),
                    0,
                    c"size=1g".as_ptr().cast(),
                ) == 0
        };
        if !is_mounted {
            return println!("skipped: no volume can be mounted");
        }
        let db = Options::default().open(&dir).unwrap();
        let count = (0..)
            .take_while(|&number| db.put(key(number), crate::noise(number, 200)).is_ok())
            .count() as u64;
        println!("{}% of the volume holds keys and values", count * 216 * 100 / VOLUME_BYTES);
        assert!(count * 216 > VOLUME_BYTES * 8 / 10 && matches!(db.health(), Health::Short(_)));
        drop(db);
        let db = Db::open(&dir).unwrap();
        (0..count).step_by(2).for_each(|number| db.delete(key(number)).unwrap());
        wait_until(|| crate::disk_bytes(&dir) < VOLUME_BYTES * 6 / 10);
        db.put("more", "").and_then(|()| db.compact()).unwrap();
        assert_eq!(db.iter().count_entries() as u64, count / 2 + 1);
    });
}
