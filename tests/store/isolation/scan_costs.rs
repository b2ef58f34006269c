//! Scans in snapshots and transactions step over a dead entry a few times, not once for each scan.

use skipstone::{Bytes, Iter, WriteBatch};

use super::clock::{TTL, TimedStore};
use crate::CountEntries;

const JOBS: u64 = 5000;
/// Scans that learnt nothing from one another would pass each entry hundreds of times.
const MAX_PASSED: u64 = 20 * JOBS;

fn job(number: u64) -> String {
    format!("job/{number:06}")
}

fn full_queue() -> TimedStore {
    let store = TimedStore::new();
    for number in 0..JOBS {
        store.db.put(job(number), "").unwrap();
    }
    store.db.flush().unwrap();
    store
}

fn first_key(mut scan: Iter) -> Bytes {
    scan.next().unwrap().unwrap().0
}

fn last_key(mut scan: Iter) -> Bytes {
    scan.next_back().unwrap().unwrap().0
}

#[track_caller]
fn assert_linear(passed: u64) {
    assert!((1..MAX_PASSED).contains(&passed), "{passed} dead entries passed");
}

#[test]
fn one_transaction_drains_a_queue_from_both_ends() {
    let store = full_queue();
    let mut txn = store.db.begin();

    assert_linear(store.dead_entries_passed(|| {
        for number in 0..JOBS / 2 {
            assert_eq!(first_key(txn.iter()), job(number));
            txn.delete(job(number));
            assert_eq!(last_key(txn.iter()), job(JOBS - 1 - number));
            txn.delete(job(JOBS - 1 - number));
        }
    }));

    // A job that comes back among the deleted ones is found.
    txn.put(job(100), "");
    assert_eq!(first_key(txn.iter()), job(100));
    assert_eq!(last_key(txn.iter()), job(100));

    // What the transaction learnt is not true of the store.
    drop(txn);
    assert_eq!(store.db.iter().count_entries() as u64, JOBS);
}

#[test]
fn transactions_drain_a_queue_one_or_ten_jobs_at_a_time() {
    for jobs_each in [1, 10] {
        let store = full_queue();
        assert_linear(store.dead_entries_passed(|| {
            for start in (0..JOBS).step_by(jobs_each) {
                let mut txn = store.db.begin();
                for number in (start..).take(jobs_each) {
                    assert_eq!(first_key(txn.iter()), job(number));
                    txn.delete(job(number));
                }
                txn.commit().unwrap();
            }
        }));
        assert_eq!(store.db.iter().count_entries(), 0);
    }
}

#[test]
fn a_snapshot_that_lags_behind_a_queue_jumps_what_was_dead_at_its_time() {
    const LAG: u64 = 200;
    let store = full_queue();
    let mut snapshots = Vec::new();

    assert_linear(store.dead_entries_passed(|| {
        for number in 0..JOBS {
            snapshots.push(store.db.snapshot());
            assert_eq!(first_key(store.db.iter()), job(number));
            store.db.delete(job(number)).unwrap();

            if let Some(earlier) = number.checked_sub(LAG) {
                assert_eq!(first_key(snapshots[earlier as usize].iter()), job(earlier));
            }
        }
    }));
}

#[test]
fn snapshots_and_transactions_jump_expired_keys() {
    let store = TimedStore::new();
    let mut batch = WriteBatch::new();
    for number in 0..JOBS {
        batch.put_with_ttl(job(number), "", TTL);
    }
    batch.put(job(JOBS / 2), "");
    store.db.write(batch).unwrap();
    store.db.flush().unwrap();
    store.advance(TTL);

    let snapshot = store.db.snapshot();
    let reader = store.db.begin();
    let mut writer = store.db.begin();
    writer.put("result", "");

    // From here on, the store's scans have nothing to teach these three.
    store.db.wait_idle().unwrap();
    store.db.put(job(7), "").unwrap();

    let scans: [&dyn Fn() -> Iter; 3] =
        [&|| snapshot.iter(), &|| reader.iter(), &|| writer.prefix("job/")];
    for scan in scans {
        let passed = store.dead_entries_passed(|| {
            for _ in 0..200 {
                assert_eq!(first_key(scan()), job(JOBS / 2));
                assert_eq!(last_key(scan()), job(JOBS / 2));
            }
        });
        assert_linear(passed);
    }
}
