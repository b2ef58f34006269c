//! A conditional write whose key would expire between its check and its commit.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use crate::Db;
use crate::fs::memory::{Call, MemoryFs};
use crate::proof::harness::{STORE, options};

fn renew_by_swap(db: &Db) {
    assert!(db.compare_and_swap("lease", Some(b"held"), Some(b"renewed")).unwrap());
}

fn renew_by_transaction(db: &Db) {
    let mut txn = db.begin();
    assert!(txn.contains("lease").unwrap());
    txn.put("lease", "renewed");
    txn.commit().unwrap();
}

#[test]
fn no_reader_sees_a_key_expire_while_its_renewal_is_being_logged() {
    for renew in [renew_by_swap, renew_by_transaction] {
        let fs = MemoryFs::default();
        let seconds = Arc::new(AtomicU64::new(1));
        let time = seconds.clone();
        let clock = move || UNIX_EPOCH + Duration::from_secs(time.load(SeqCst));
        let db = options(&fs).clock(clock).open(STORE).unwrap();
        db.put_with_ttl("lease", "held", Duration::from_secs(10)).unwrap();

        let was_found = Arc::new(AtomicBool::new(false));
        let noted = was_found.clone();
        let reader = db.clone();
        fs.watch(move |call, path, _| {
            if call == Call::Write && path.ends_with(".wal") {
                seconds.store(100, SeqCst);
                noted.store(reader.contains("lease").unwrap(), SeqCst);
            }
            None
        });
        renew(&db);
        fs.watch(|_, _, _| None);

        assert!(was_found.load(SeqCst));
        assert_eq!(db.get("lease").unwrap().unwrap(), "renewed");
    }
}
