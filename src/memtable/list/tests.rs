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
use super::shortcut_page::{LeafQuery, Stretch};
use super::shortcuts::{LeafAnswer, Shortcuts};
use crate::base::entry::Kind;
use crate::base::sequence::Sequence;
use crate::base::writes::KeyspaceId;
use crate::base::writes::Payload;
use crate::filter::scramble;
use crate::scan::Direction;

const NO_PAYLOAD: Payload<'_> = Payload { inline: &[], detached: &[] };

/// A key at one sequence number. It sorts as nodes do: by key, and then newest first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct KeyVersion {
    key: Vec<u8>,
    sequence: Reverse<Sequence>,
}

impl KeyVersion {
    fn new(key: &[u8], sequence: Sequence) -> Self {
        Self { key: key.to_vec(), sequence: Reverse(sequence) }
    }
}

/// The payloads that one commit gave one key, newest first.
type Payloads = Vec<Vec<u8>>;

fn model_entry(node: Node<'_>) -> (KeyVersion, Vec<u8>) {
    (KeyVersion::new(node.key(), node.sequence()), node.entry().payload.to_vec())
}

/// What the nodes of one key and one commit must hold, in their order.
fn nodes_of(
    (version, payloads): (&KeyVersion, &Payloads),
) -> impl Iterator<Item = (KeyVersion, Vec<u8>)> {
    payloads.iter().map(|payload| (version.clone(), payload.clone()))
}

/// Each byte is 0 or 255, so that short keys often repeat and share prefixes.
fn random_bytes(rng: &mut StdRng, len_limit: usize) -> Vec<u8> {
    let len = rng.random_range(0..len_limit);
    (0..len).map(|_| rng.random_range(0..2) * 255).collect()
}

#[test]
fn a_list_agrees_with_a_btree_map() {
    const KEYSPACE: KeyspaceId = KeyspaceId(77);
    let rng = &mut StdRng::seed_from_u64(2);
    let lists = Lists::new(1024);
    let mut model = BTreeMap::<KeyVersion, Payloads>::new();
    let mut sequence = Sequence(1);

    for number in 1..3000 {
        // The writes of a batch share a sequence, and often a key.
        if rng.random_ratio(1, 30) {
            sequence = sequence.next();
        }

        let other_keyspace = number % 40;
        lists.write().insert(
            KeyspaceId(other_keyspace),
            b"in another list",
            Kind::Value,
            NO_PAYLOAD,
            sequence,
        );

        let key = random_bytes(rng, 12);
        let value = random_bytes(rng, 200);
        let (inline, detached) = value.split_at(value.len() / 2);
        lists.write().insert(KEYSPACE, &key, Kind::Value, Payload { inline, detached }, sequence);
        model.entry(KeyVersion::new(&key, sequence)).or_default().insert(0, value);

        let list = lists.get(KEYSPACE).unwrap();
        let probe = random_bytes(rng, 12);
        let point = Sequence(rng.random_range(0..=sequence.0));
        let after = model.range(KeyVersion::new(&probe, point)..).flat_map(nodes_of).next();
        assert_eq!(list.seek(&probe, point).map(model_entry), after);
        let before = model.range(..KeyVersion::new(&probe, Sequence::MAX)).next_back();
        assert_eq!(
            list.last_below(Some(&probe)).map(model_entry),
            before.and_then(|it| nodes_of(it).last())
        );
    }

    let first = lists.get(KEYSPACE).unwrap().seek(&[], Sequence::MAX);
    let nodes = std::iter::successors(first, |node| node.next());
    assert!(nodes.map(model_entry).eq(model.iter().flat_map(nodes_of)));
    assert!(model.values().any(|payloads| payloads.len() > 3));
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
                lists.write().insert(
                    KeyspaceId(0),
                    &key_of(number),
                    Kind::Value,
                    NO_PAYLOAD,
                    Sequence(number),
                );
                last_finished.store(number, Release);
            }
        });

        // The last round comes after the writer ends, so there is one however the threads run.
        let mut is_last_round = false;
        while !is_last_round {
            is_last_round = writer.is_finished();
            let newest = last_finished.load(Acquire);
            for number in (1..=newest).rev().take(40) {
                let found = lists.get(KeyspaceId(0)).unwrap().seek(&key_of(number), Sequence::MAX);
                assert_eq!(found.map(Node::sequence), Some(Sequence(number)));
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
        shortcuts.insert(
            item,
            |other| key_of(other) < key.as_slice(),
            key_of,
            Some(|_, bound| bound),
        );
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

/// Threads seldom meet in so short a time, so here one thread asks from inside the other's work.
#[test]
fn a_search_for_a_leaf_gives_no_answer_if_it_overlaps_a_split() {
    let shortcuts = Shortcuts::<u8>::default();
    let is_unknown = |precedes: &dyn Fn(*mut u8) -> bool| {
        let query = LeafQuery { precedes, direction: Direction::Forward, sequence: Sequence::MAX };
        matches!(shortcuts.find_leaf(&query), LeafAnswer::Unknown)
    };
    let item_count = Cell::new(0);
    // Returns whether it made a page. The writer calls `meanwhile` whenever it needs a key.
    let append = |meanwhile: &dyn Fn()| {
        item_count.set(item_count.get() + 1);
        let item = ptr::without_provenance_mut(item_count.get());
        let key_of = |_| {
            meanwhile();
            &[][..]
        };
        shortcuts.insert(item, |_| true, key_of, Some(|_: Stretch<u8>, bound| bound)) > 0
    };
    for _ in 0..100 {
        append(&|| {});
    }

    // A search within an insertion.
    for _ in 0..100 {
        let was_refused = Cell::new(false);
        let has_split = append(&|| was_refused.set(was_refused.get() || is_unknown(&|_| false)));
        assert_eq!(was_refused.get(), has_split);
    }

    // A whole split within a search.
    assert!(is_unknown(&|_| {
        while !append(&|| {}) {}
        false
    }));
    assert!(!is_unknown(&|_| false));
}
