//! Shortages that the operating system itself imposes, and that pass.
#![allow(unsafe_code)]

use rustix::process::Resource;
use skipstone::{Db, Health, Shortage};
use tempfile::{TempDir, tempdir};

use crate::child::{alone, limit_descriptors, set_limit, take_descriptors};
use crate::{CountEntries, assert_holds, bare, fill, key, wait_until};

#[track_caller]
fn assert_is_short_of(db: &Db, what: Shortage) {
    let health = db.health();
    assert!(
        matches!(&health, Health::Short(cause) if cause.shortage() == Some(what)),
        "{health:?}"
    );
}

/// Puts keys from `first` on until one is refused for lack of `what`, and returns its number.
fn put_until_short(db: &Db, first: u64, what: Shortage) -> u64 {
    for number in first..1_000_000 {
        if let Err(error) = db.put(key(number), key(number)) {
            assert_eq!(error.shortage(), Some(what), "{error}");
            assert_is_short_of(db, what);
            return number;
        }
    }
    panic!("no put was refused");
}

/// Checks that writes go on, and that only the key `refused` is missing afterwards.
fn assert_recovers(db: Db, dir: &TempDir, refused: u64) {
    assert_eq!(db.get(key(refused)).unwrap(), None);
    fill(&db, refused + 1..refused + 2000);
    wait_until(|| matches!(db.health(), Health::Healthy));
    db.close().unwrap();

    let db = Db::open(dir).unwrap();
    assert_holds(&db, (0..refused + 2000).filter(|&number| number != refused));
    assert!(!db.contains(key(refused)).unwrap());
    assert!(db.verify().unwrap().damage.is_empty());
}

#[test]
fn a_write_that_is_cut_short_has_no_effect_and_the_handle_goes_on() {
    alone(|| {
        let dir = tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        // SAFETY: ignoring a signal runs no code.
        unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };

        let before = set_limit(Resource::Fsize, Some(20_001));
        let refused = put_until_short(&db, 0, Shortage::Space);
        assert_holds(&db, 0..refused);
        db.sync().unwrap();

        set_limit(Resource::Fsize, before);
        assert_recovers(db, &dir, refused);
    });
}

#[test]
fn a_process_with_no_descriptor_left_writes_again_when_it_has_one() {
    alone(|| {
        let dir = tempdir().unwrap();
        let db = bare(16 << 10).open(&dir).unwrap();
        db.put(key(0), key(0)).unwrap();

        limit_descriptors(64);
        let taken = take_descriptors(usize::MAX);
        let refused = put_until_short(&db, 1, Shortage::Descriptors);
        assert_holds(&db, 0..refused);
        db.sync().unwrap();

        drop(taken);
        assert_recovers(db, &dir, refused);
    });
}

#[test]
fn the_stores_of_a_process_share_its_descriptors() {
    alone(|| {
        limit_descriptors(128);
        let dirs = [(); 5].map(|()| tempdir().unwrap());
        let stores = dirs.each_ref().map(|dir| bare(4 << 10).open(dir).unwrap());
        for db in &stores {
            let mut load = db.bulk_load().unwrap();
            for number in 0..4000u32 {
                load.put(number.to_be_bytes(), [0; 100]).unwrap();
            }
            load.commit().unwrap();
            assert!(db.stats().tables > 32);
            assert_eq!(db.iter().count_entries(), 4000);
        }

        // The application still has its share.
        assert_eq!(take_descriptors(64).len(), 64);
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
        let before = set_limit(Resource::Nproc, Some(1));
        let db = bare(8 << 10).open(&dir).unwrap();
        for number in 0..6000 {
            db.put(key(number), key(number)).unwrap();
        }
        assert_is_short_of(&db, Shortage::Threads);
        assert!(db.stats().sorted_runs <= 32);
        assert!(db.stats().compactions > 0);

        set_limit(Resource::Nproc, before);
        assert_recovers(db, &dir, 6000);
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_batch_for_which_there_is_no_memory_is_an_error() {
    alone(|| {
        let dir = tempdir().unwrap();
        let value = vec![0; 200 << 20];
        let db = Db::open(&dir).unwrap();

        let mapped_bytes = crate::child::status("VmSize") << 10;
        let before = set_limit(Resource::As, Some(mapped_bytes + (150 << 20)));
        let mut batch = skipstone::WriteBatch::new();
        batch.put("large", &value);
        for refused in [db.write(batch), db.put("large", &value)] {
            assert_eq!(refused.unwrap_err().shortage(), Some(Shortage::Memory));
        }

        set_limit(Resource::As, before);
        db.put("small", "").unwrap();
        assert_eq!(db.iter().count_entries(), 1);
    });
}

/// Mounts 1 GiB of memory on `dir`, for this process alone. Says whether that was allowed.
#[cfg(target_os = "linux")]
fn mount_volume(dir: &TempDir) -> bool {
    let target = std::ffi::CString::new(dir.path().to_str().unwrap()).unwrap();
    let none = std::ptr::null();
    let private = libc::MS_REC | libc::MS_PRIVATE;
    let tmpfs = c"tmpfs".as_ptr();
    // SAFETY: the strings outlive the calls, and the mount is seen by this process alone.
    unsafe {
        libc::unshare(libc::CLONE_NEWNS) == 0
            && libc::mount(none, c"/".as_ptr(), none, private, none.cast()) == 0
            && libc::mount(tmpfs, target.as_ptr(), tmpfs, 0, c"size=1g".as_ptr().cast()) == 0
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "mounts and fills a volume of 1 GiB, which needs root"]
fn a_store_fills_a_real_volume_and_can_be_shrunk() {
    const VOLUME_BYTES: u64 = 1 << 30;
    const ENTRY_BYTES: u64 = 216;
    alone(|| {
        let dir = tempdir().unwrap();
        if !mount_volume(&dir) {
            return crate::child::skip("no volume can be mounted");
        }

        let db = Db::open(&dir).unwrap();
        let mut count = 0;
        while db.put(key(count), crate::noise(count, 200)).is_ok() {
            count += 1;
        }
        println!(
            "{}% of the volume holds keys and values",
            count * ENTRY_BYTES * 100 / VOLUME_BYTES
        );
        assert!(count * ENTRY_BYTES > VOLUME_BYTES * 8 / 10);
        assert_is_short_of(&db, Shortage::Space);
        drop(db);

        let db = Db::open(&dir).unwrap();
        for number in (0..count).step_by(2) {
            db.delete(key(number)).unwrap();
        }
        wait_until(|| crate::disk_bytes(&dir) < VOLUME_BYTES * 6 / 10);
        db.put("more", "").unwrap();
        db.compact().unwrap();
        assert_eq!(db.iter().count_entries() as u64, count / 2 + 1);
    });
}
