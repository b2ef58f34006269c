//! The lists and their shortcuts, compared with the standard collections.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ptr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::lists::Lists;
use super::node::Node;
use super::shortcuts::Shortcuts;
use crate::base::entry::Kind;
use crate::filter::scramble;

const NO_PAYLOAD: [&[u8]; 2] = [&[], &[]];

/// A key at one sequence number. It sorts as nodes do: by key, and then newest first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct KeyVersion {
    key: Vec<u8>,
    sequence: Reverse<u64>,
}

impl KeyVersion {
    fn new(key: &[u8], sequence: u64) -> Self {
        Self { key: key.to_vec(), sequence: Reverse(sequence) }
    }
}

/// A node as the model's map holds it.
fn model_entry(node: Node<'_>) -> (KeyVersion, Vec<u8>) {
    (KeyVersion::new(node.key(), node.sequence()), node.entry().payload.to_vec())
}

fn cloned((version, payload): (&KeyVersion, &Vec<u8>)) -> (KeyVersion, Vec<u8>) {
    (version.clone(), payload.clone())
}

/// Each byte is 0 or 255, so that short keys often repeat and share prefixes.
fn random_bytes(rng: &mut StdRng, len_limit: usize) -> Vec<u8> {
    let len = rng.random_range(0..len_limit);
    (0..len).map(|_| rng.random_range(0..2) * 255).collect()
}

#[test]
fn a_list_agrees_with_a_btree_map() {
    const KEYSPACE: u64 = 77;
    let rng = &mut StdRng::seed_from_u64(2);
    let lists = Lists::new(1024);
    let mut model = BTreeMap::new();

    for sequence in 1..3000 {
        let other_keyspace = sequence % 40;
        lists.write().insert(other_keyspace, b"in another list", Kind::Value, NO_PAYLOAD, sequence);

        let key = random_bytes(rng, 12);
        let value = random_bytes(rng, 200);
        let (front, back) = value.split_at(value.len() / 2);
        lists.write().insert(KEYSPACE, &key, Kind::Value, [front, back], sequence);
        model.insert(KeyVersion::new(&key, sequence), value);

        let list = lists.get(KEYSPACE).unwrap();
        let probe = random_bytes(rng, 12);
        let after = model.range(KeyVersion::new(&probe, sequence / 2)..).next();
        assert_eq!(list.seek(&probe, sequence / 2).map(model_entry), after.map(cloned));
        let before = model.range(..KeyVersion::new(&probe, u64::MAX)).next_back();
        assert_eq!(list.last_below(Some(&probe)).map(model_entry), before.map(cloned));
    }

    let first = lists.get(KEYSPACE).unwrap().seek(&[], u64::MAX);
    let nodes = std::iter::successors(first, |node| node.next());
    assert!(nodes.map(model_entry).eq(model));
}

#[test]
fn a_reader_finds_every_finished_insertion_while_the_writer_moves_shortcuts() {
    const INSERTIONS: u64 = 200_000;
    // Heads repeat and descend, so that the writer keeps shifting the pages that are being read.
    let key_of = |number: u64| [!(number / 3), scramble(number)].map(u64::to_be_bytes).concat();
    let lists = Lists::new(1 << 20);
    let last_finished = AtomicU64::new(0);

    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for number in 1..=INSERTIONS {
                lists.write().insert(0, &key_of(number), Kind::Value, NO_PAYLOAD, number);
                last_finished.store(number, Release);
            }
        });

        // The last round comes after the writer ends, so there is one however the threads run.
        let mut is_last_round = false;
        while !is_last_round {
            is_last_round = writer.is_finished();
            let newest = last_finished.load(Acquire);
            for number in (1..=newest).rev().take(40) {
                let found = lists.get(0).unwrap().seek(&key_of(number), u64::MAX);
                assert_eq!(found.map(Node::sequence), Some(number));
            }
        }
    });
}

/// The list makes up for a poor answer, so only this test would notice one.
#[test]
fn shortcuts_find_the_last_item_before_a_key_and_seldom_visit_one_under_a_long_prefix() {
    let make_key =
        |number: u64| format!("tenant/{}/users/{:016x}", number % 3, scramble(number)).into_bytes();
    let keys: Vec<_> = (0..30_000).map(make_key).collect();

    // An item is its key's index plus one, and is never followed as a pointer.
    let key_of = |item: *mut u8| match item.addr().checked_sub(1) {
        Some(index) => keys[index].as_slice(),
        None => &[],
    };
    let shortcuts = Shortcuts::<u8>::default();
    for (index, key) in keys.iter().enumerate() {
        let item = ptr::without_provenance_mut(index + 1);
        shortcuts.insert(item, |other| key_of(other) < key.as_slice(), key_of);
    }

    let mut sorted: Vec<_> = keys.iter().map(Vec::as_slice).collect();
    sorted.sort_unstable();
    let visits = Cell::new(0);
    for number in 29_000..31_000 {
        let sought = make_key(number);
        let precedes = |item| {
            visits.set(visits.get() + 1);
            key_of(item) < sought.as_slice()
        };
        let found = key_of(shortcuts.find(Some(&sought), precedes));

        let keys_before = &sorted[..sorted.partition_point(|key| *key < sought.as_slice())];
        assert_eq!(found, keys_before.last().copied().unwrap_or_default());
    }
    // Comparing the keys' first bytes alone, each search would visit about fifteen items.
    assert!(visits.get() < 2000 * 7, "{} visits", visits.get());
}
