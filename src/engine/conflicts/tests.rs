//! The cost of validation, and that the index changes no verdict.

use std::sync::Arc;

use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::write_sets::VISITS;
use super::{MAX_HISTORY_BYTES, ReadSet, Validation, WriteSets};
use crate::base::error::Error;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::{self, Batch, DEFAULT_KEYSPACE, KeyspaceId};
use crate::scan::{Iter, Scan, ScanProgress};

/// The write sets of a store that holds nothing else.
#[derive(Default)]
struct Store {
    write_sets: WriteSets,
    last_commit: Sequence,
}

impl Store {
    fn begin(&self) -> Sequence {
        self.write_sets.begin(|| self.last_commit)
    }

    fn write_keys(&mut self, keyspace: KeyspaceId, keys: impl IntoIterator<Item = Vec<u8>>) {
        let mut encoded = Vec::new();
        writes::encode_keyspace(&mut encoded, keyspace);
        for key in keys {
            writes::encode_delete(&mut encoded, &key);
        }

        self.last_commit = self.last_commit.next();
        let batch = Batch { encoded: &encoded, detached: &[], deletes_ranges: false };
        self.write_sets.record_batch(self.last_commit, batch);
    }

    fn write_range(&mut self, keyspace: KeyspaceId, range: &KeyRange) {
        self.last_commit = self.last_commit.next();
        self.write_sets.record_range(self.last_commit, keyspace, range);
    }

    /// Without the early check, each write set is gone through in turn.
    fn conflicts_by_walk(&self, reads: &ReadSet, start: Sequence) -> bool {
        is_conflict(Validation::new(&self.write_sets, reads, start, start).check_finally())
    }

    fn conflicts(&self, reads: &ReadSet, start: Sequence) -> bool {
        let mut validation = Validation::new(&self.write_sets, reads, start, start);
        is_conflict(validation.check_early()) || is_conflict(validation.check_finally())
    }
}

fn is_conflict(outcome: Result<(), Error>) -> bool {
    match outcome {
        Ok(()) => false,
        Err(Error::Conflict) => true,
        Err(error) => panic!("{error}"),
    }
}

/// Notes a scan that has read all of `range`.
fn add_scan(reads: &mut ReadSet, keyspace: KeyspaceId, range: KeyRange) {
    struct Nothing;
    impl crate::scan::Origin for Nothing {
        fn sources(&self, _: &Scan) -> Result<Vec<crate::scan::Source>, Error> {
            Ok(Vec::new())
        }

        fn read_value(&self, _: &[u8]) -> Result<bytes::Bytes, Error> {
            unreachable!("there is no entry")
        }
    }

    let progress = Arc::new(ScanProgress::new(range.clone(), false));
    reads.add_scan(keyspace, progress.clone());
    assert!(Iter::new(Scan::range(range), 0, Nothing).noting(progress).next().is_none());
}

fn key(number: u32) -> Vec<u8> {
    number.to_be_bytes().into()
}

fn visits(work: impl FnOnce()) -> usize {
    let before = VISITS.get();
    work();
    VISITS.get() - before
}

#[test]
fn disjoint_open_transactions_go_through_each_write_set_only_a_few_times() {
    let ways_to_read: [fn(&mut ReadSet, &[u8]); 2] = [
        |reads, key| reads.add_key(DEFAULT_KEYSPACE, key),
        |reads, key| add_scan(reads, DEFAULT_KEYSPACE, KeyRange::with_prefix(key)),
    ];

    for read in ways_to_read {
        for count in [1000, 10_000] {
            let mut store = Store::default();
            let starts: Vec<_> = (0..count).map(|_| store.begin()).collect();

            let visited = visits(|| {
                for (number, start) in (0..).zip(starts) {
                    let mut reads = ReadSet::default();
                    read(&mut reads, &key(number));
                    assert!(!store.conflicts(&reads, start));
                    store.write_sets.end(start);
                    store.write_keys(DEFAULT_KEYSPACE, [key(number)]);
                }
            });

            // The index takes each once, and the last 15 transactions go without it.
            assert!((count..20 * count).contains(&visited), "{visited} for {count}");
        }
    }
}

#[test]
fn an_index_that_is_full_is_built_again_only_when_its_commits_are_of_no_more_use() {
    const COMMITS: u32 = 100;
    // These fit in the write sets, but not in the index.
    const KEYS_EACH: u32 = (MAX_HISTORY_BYTES / 600) as u32 / COMMITS;

    let mut store = Store::default();
    let old_starts = [(); 16].map(|()| store.begin());
    let long_key = |number: u32| key(number).repeat(148);
    for commit in 0..COMMITS {
        let numbers = commit * KEYS_EACH..(commit + 1) * KEYS_EACH;
        store.write_keys(DEFAULT_KEYSPACE, numbers.map(long_key));
    }

    let mut reads = ReadSet::default();
    reads.add_key(DEFAULT_KEYSPACE, b"unwritten");
    let cost = |store: &Store, start| visits(|| assert!(!store.conflicts(&reads, start)));
    assert_eq!(cost(&store, old_starts[0]), COMMITS as usize);
    assert!((1..20).contains(&cost(&store, old_starts[1])));

    let mut reads_of_last_key = ReadSet::default();
    reads_of_last_key.add_key(DEFAULT_KEYSPACE, &long_key(COMMITS * KEYS_EACH - 1));
    assert!(store.conflicts(&reads_of_last_key, old_starts[2]));

    let new_starts = [(); 16].map(|()| store.begin());
    for start in old_starts {
        store.write_sets.end(start);
    }
    for number in 0..COMMITS {
        store.write_keys(DEFAULT_KEYSPACE, [key(number)]);
    }
    assert_eq!(cost(&store, new_starts[0]), COMMITS as usize);
    assert_eq!(cost(&store, new_starts[1]), 0);
}

const RANDOM_KEYS: u32 = 2000;

fn random_range(rng: &mut StdRng) -> KeyRange {
    let start = rng.random_range(0..RANDOM_KEYS);
    KeyRange::from_bounds(&(key(start)..key(start + rng.random_range(1..8))))
}

fn random_key(rng: &mut StdRng) -> Vec<u8> {
    key(rng.random_range(0..RANDOM_KEYS))
}

fn random_reads(rng: &mut StdRng) -> ReadSet {
    let mut reads = ReadSet::default();
    for _ in 0..rng.random_range(1..4) {
        let keyspace = KeyspaceId(rng.random_range(0..2));
        if rng.random() {
            reads.add_key(keyspace, &random_key(rng));
        } else {
            add_scan(&mut reads, keyspace, random_range(rng));
        }
    }
    reads
}

#[test]
fn the_index_gives_the_same_verdicts_as_a_walk_through_the_write_sets() {
    const ROUNDS: usize = 5000;

    let rng = &mut StdRng::seed_from_u64(0);
    let mut store = Store::default();
    let mut starts = Vec::new();
    let mut conflicts = 0;
    let mut visits_by_walk = 0;
    let mut visits_by_index = 0;

    for _ in 0..ROUNDS {
        starts.push(store.begin());
        let keyspace = KeyspaceId(rng.random_range(0..2));
        if rng.random_ratio(1, 4) {
            store.write_range(keyspace, &random_range(rng));
        } else {
            store.write_keys(keyspace, [random_key(rng), random_key(rng)]);
        }
        if starts.len() < 300 {
            continue;
        }

        let start = starts.swap_remove(rng.random_range(0..starts.len()));
        let reads = random_reads(rng);
        let mut expected = false;
        visits_by_walk += visits(|| expected = store.conflicts_by_walk(&reads, start));
        visits_by_index += visits(|| assert_eq!(store.conflicts(&reads, start), expected));
        conflicts += usize::from(expected);
        store.write_sets.end(start);
    }

    assert!((ROUNDS / 10..ROUNDS * 8 / 10).contains(&conflicts), "{conflicts} conflicts");
    assert!(visits_by_index < visits_by_walk / 5, "the index has not served");
}

#[test]
fn a_commit_between_the_two_stages_of_a_check_is_not_missed() {
    let mut store = Store::default();
    let starts: Vec<_> = (0..20).map(|_| store.begin()).collect();
    for number in 1..1000 {
        store.write_keys(DEFAULT_KEYSPACE, [key(number)]);
    }
    let mut reads = ReadSet::default();
    reads.add_key(DEFAULT_KEYSPACE, &key(0));

    let mut validation = Validation::new(&store.write_sets, &reads, starts[0], starts[0]);
    assert!(!is_conflict(validation.check_early()));

    store.write_sets.record_range(store.last_commit.next(), DEFAULT_KEYSPACE, &KeyRange::ALL);
    assert!(is_conflict(validation.check_finally()));
}
