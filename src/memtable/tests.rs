//! The memtable against a model, and what its scans cost.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Memtable, ReadPoint};
use crate::base::entry::Kind;
use crate::base::key::{End, KeyRange};
use crate::base::sequence::Sequence;
use crate::base::writes::{KeyspaceId, Operation, Payload, Write};
use crate::filter::scramble;
use crate::memtable::list::NODES_VISITED;
use crate::scan::{Direction, Scan};

const KEYSPACE: KeyspaceId = KeyspaceId(0);
const DIRECTIONS: [Direction; 2] = [Direction::Forward, Direction::Backward];
const MIDDLE: u64 = 1 << 63;

/// Keys and values are numbers here.
type Model = BTreeMap<u64, u64>;

/// An order of writes.
#[derive(Clone, Copy, Debug)]
enum Pattern {
    Appends,
    Prepends,
    AppendsToPrefixes,
    Random,
    Overwrites,
}

impl Pattern {
    const ALL: [Self; 5] =
        [Self::Appends, Self::Prepends, Self::AppendsToPrefixes, Self::Random, Self::Overwrites];

    fn key(self, number: u64) -> u64 {
        match self {
            Self::Appends => MIDDLE + number,
            Self::Prepends => MIDDLE - number,
            Self::AppendsToPrefixes => ((number % 4) << 62) + number,
            Self::Random => scramble(number),
            Self::Overwrites => (number % 4) << 62,
        }
    }

    /// Commits the writes with these numbers as one batch. Each number is its write's value.
    fn commit(self, memtable: &Memtable, numbers: std::ops::Range<u64>) {
        let entries: Vec<_> =
            numbers.map(|number| (self.key(number).to_be_bytes(), number.to_be_bytes())).collect();
        let mut writes = entries.iter().map(|(key, value)| {
            let payload = Payload { inline: value, detached: &[] };
            let operation = Operation::Entry { key, kind: Kind::Value, payload };
            Write { keyspace: KEYSPACE, operation }
        });
        memtable.apply_writes(&mut writes, memtable.sequence().next());
    }

    fn model(self, writes: u64) -> Model {
        (0..writes).map(|number| (self.key(number), number)).collect()
    }
}

/// Checks a scan of `keys` against `model`.
fn check_scan(
    memtable: &Memtable,
    point: &ReadPoint,
    direction: Direction,
    keys: std::ops::Range<u64>,
    model: &Model,
) {
    let range = KeyRange {
        start: keys.start.to_be_bytes().to_vec().into(),
        end: End::Before(keys.end.to_be_bytes().to_vec().into()),
    };
    let scan = Scan { direction, ..Scan::range(range) };
    let mut cursor = memtable.source(KEYSPACE, point, &scan).unwrap().cursor;

    let number = |bytes: &[u8]| u64::from_be_bytes(bytes.try_into().unwrap());
    let mut found = Vec::new();
    let mut next = cursor.seek(scan.origin()).unwrap();
    while next.is_some() {
        let entry = cursor.entry().unwrap();
        found.push((number(entry.key), number(entry.payload)));
        next = cursor.advance().unwrap();
    }

    let mut expected: Vec<_> = model.range(keys).map(|(&key, &value)| (key, value)).collect();
    if direction == Direction::Backward {
        expected.reverse();
    }
    assert_eq!(found, expected);
}

#[test]
fn a_scan_visits_few_of_the_nodes_that_were_written_after_its_point() {
    // For each key and for the scan's end. It is the same after ten times the writes.
    const MAX_VISITS: usize = 500;

    for pattern in Pattern::ALL {
        for earlier_writes in [0, 1, 4] {
            let memtable = Memtable::new(1 << 20, Sequence::ZERO);
            pattern.commit(&memtable, 0..earlier_writes);
            let point = memtable.now();
            let model = pattern.model(earlier_writes);

            let mut written = earlier_writes;
            for total in [6_000, 60_000] {
                for number in written..total {
                    pattern.commit(&memtable, number..number + 1);
                }
                written = total;

                for direction in DIRECTIONS {
                    NODES_VISITED.set(0);
                    check_scan(&memtable, &point, direction, 0..u64::MAX, &model);
                    let visited = NODES_VISITED.get();
                    println!("{pattern:?}, {earlier_writes} of {total} writes: {visited}");
                    assert!(visited < MAX_VISITS * (model.len() + 1));
                }
            }
        }
    }
}

#[test]
fn scans_at_many_points_agree_with_a_model() {
    let rng = &mut StdRng::seed_from_u64(3);
    for first_pattern in Pattern::ALL {
        let memtable = Memtable::new(1 << 20, Sequence::ZERO);
        let mut model = Model::new();
        let mut snapshots = Vec::new();

        // Each round is larger than the last, so that most nodes are too new for most points.
        let mut written = 0;
        for round in 0..10 {
            let pattern = match round {
                0 => first_pattern,
                _ => Pattern::ALL[rng.random_range(0..Pattern::ALL.len())],
            };
            let round_end = written * 3 / 2 + 300;
            while written < round_end {
                let batch = written..written + rng.random_range(1..200);
                pattern.commit(&memtable, batch.clone());
                written = batch.end;
                model.extend(batch.map(|number| (pattern.key(number), number)));
            }
            snapshots.push((memtable.now(), model.clone()));
        }

        for (point, model) in &snapshots {
            let cut = first_pattern.key(rng.random_range(0..written));
            for direction in DIRECTIONS {
                check_scan(&memtable, point, direction, 0..cut, model);
                check_scan(&memtable, point, direction, cut..u64::MAX, model);
            }
        }
    }
}

#[test]
fn a_scan_misses_no_key_while_the_writer_splits_pages() {
    const EARLIER_WRITES: u64 = 12;
    for pattern in Pattern::ALL {
        let model = pattern.model(EARLIER_WRITES);
        // The pages that cover the early keys split most often while a memtable is young.
        for _ in 0..10 {
            let memtable = Memtable::new(1 << 20, Sequence::ZERO);
            pattern.commit(&memtable, 0..EARLIER_WRITES);
            let point = memtable.now();

            std::thread::scope(|scope| {
                let writer = scope.spawn(|| {
                    for number in EARLIER_WRITES..6_000 {
                        pattern.commit(&memtable, number..number + 1);
                    }
                });

                let mut is_last_round = false;
                while !is_last_round {
                    is_last_round = writer.is_finished();
                    for direction in DIRECTIONS {
                        check_scan(&memtable, &point, direction, 0..u64::MAX, &model);
                    }
                }
            });
        }
    }
}

#[test]
fn puts_walk_the_nodes_of_a_split_leaf_only_once_a_reader_has_fixed_a_point() {
    let visits_after = |prepare: fn(&Memtable)| {
        let memtable = Memtable::new(1 << 20, Sequence::ZERO);
        prepare(&memtable);
        NODES_VISITED.set(0);
        Pattern::Random.commit(&memtable, 0..1000);
        NODES_VISITED.get()
    };
    let delete_range = |memtable: &Memtable| {
        let operation = Operation::DeleteRange(KeyRange::ALL);
        let mut writes = std::iter::once(Write { keyspace: KEYSPACE, operation });
        memtable.apply_writes(&mut writes, Sequence(1));
    };

    let unread = visits_after(|_| {});
    assert_eq!(visits_after(|memtable| drop(memtable.keyspaces())), unread);
    assert_eq!(visits_after(delete_range), unread);
    assert!(visits_after(|memtable| drop(memtable.now())) > unread);
}
