//! A false positive is paid for once.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use skipstone::{FilterPolicy, Outcome, PrefixRule};
use tempfile::tempdir;

use crate::{CountEntries, absent_key, bare, fill, reads, wasted_reads};

#[test]
fn an_unlucky_key_or_range_reads_once_and_is_found_once_it_is_put() {
    let dir = tempdir().unwrap();
    let policy = FilterPolicy::bloom(4.0).prefix_rule(PrefixRule::Fixed(12));
    let db = bare(1 << 20).filter(policy).open(&dir).unwrap();
    fill(&db, 0..2000);

    // A key and a row that are absent, but that the filter admits.
    let mut keys = (0..100_000).map(absent_key);
    let key = keys.find(|key| wasted_reads(&db, [key.clone()].into_iter()) == 1).unwrap();
    let scan_row = |key: &str| assert_eq!(db.prefix(&key[..12]).count_entries(), 0);
    let row = keys.find(|key| reads(&db, || scan_row(key)) == 1).unwrap();

    let ask_again = || {
        for _ in 0..1000 {
            assert_eq!(db.get(&key).unwrap(), None);
            assert_eq!(db.get_many(&[&key]).unwrap(), [None]);
            assert!(db.prefix(&row[..12]).next_back().is_none());
        }
    };
    assert_eq!(reads(&db, ask_again), 0);
    assert_eq!(db.stats().false_positive_cache_hits, 3000);

    let step = db.explain(&key).unwrap().steps.pop().unwrap();
    assert_eq!(step.outcome, Outcome::FalsePositive);
    assert!(step.remembered);
    assert_eq!(step.disk_reads, 0);

    db.put(&key, "").unwrap();
    db.put(&row, "").unwrap();
    db.compact().unwrap();
    assert!(db.contains(&key).unwrap());
    assert_eq!(db.prefix(&row[..12]).count_entries(), 1);
}

#[test]
fn skewed_misses_waste_far_fewer_reads() {
    let dir = tempdir().unwrap();
    fill(&bare(1 << 20).filter(FilterPolicy::bloom(4.0)).open(&dir).unwrap(), 0..2000);
    let [without, with] = [false, true].map(|is_on| {
        let db = bare(1 << 20).false_positive_cache(is_on).open(&dir).unwrap();
        // Close to Zipfian over 60,000 keys, of which as many pass as of a million at 10 bits.
        let mut rng = StdRng::seed_from_u64(0);
        let mut rank = || 60_000f64.powf(rng.random()) as u64;
        wasted_reads(&db, (0..200_000).map(|_| absent_key(rank())))
    });
    assert!(3 * with < without, "{with} of {without}");
}
