//! Sorted linked lists, one for each keyspace, with one writer at a time and any number of readers that never wait.
//!
//! Nodes are ordered by key, then newest first, and are never changed or removed once linked.
//! Every other key has a shortcut. That is a skip list whose upper levels are a B-tree, so that a
//! search misses the cache some four times in place of fifteen.
//!
//! Invariant: a key with several versions has a shortcut to its oldest. So a search for a key's
//! newest version never walks through another key's old ones.

#![allow(unsafe_code)]

use std::collections::TryReserveError;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, MutexGuard};

use super::arena::Arena;
use super::shortcuts::Shortcuts;
use crate::base::entry::{Entry, Kind};
use crate::base::key::compare;
use crate::base::writes::KeyspaceId;
use crate::filter::{prefetch, scramble};

/// The most that a node takes beside its key and payload.
pub const NODE_OVERHEAD_BYTES: usize = size_of::<Header>() + 7;
/// One node in so many gets a shortcut. Nodes that arrive in order lie side by side in memory,
/// and are cheap to walk.
const SHORTCUT_ONE_IN: u64 = 2;
const IN_ORDER_SHORTCUT_ONE_IN: u64 = 8;
/// Only a reader of an earlier point walks through a key's later versions.
const VERSION_SHORTCUT_ONE_IN: u64 = 32;

type Link = AtomicPtr<Header>;

/// The key follows it in memory, and then the payload.
#[repr(C, align(8))]
struct Header {
    next: Link,
    sequence: u64,
    payload_len: u32,
    key_len: u16,
    kind: Kind,
    /// Whether the oldest version of its key had a shortcut once this one was in.
    has_shortcut: bool,
}

/// A fully written node of a list that lives for `'a`.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    header: NonNull<Header>,
    list: PhantomData<&'a List>,
}

impl<'a> Node<'a> {
    /// `header` must be null, or have been acquired from the list's links or shortcuts.
    #[inline]
    fn at(header: *mut Header) -> Option<Self> {
        NonNull::new(header).map(|header| Self { header, list: PhantomData })
    }

    #[inline]
    fn header(self) -> &'a Header {
        // SAFETY: the header was written before the release store that made the node reachable,
        // changes only in its atomic link, and lives as long as the list.
        unsafe { self.header.as_ref() }
    }

    #[inline]
    pub fn sequence(self) -> u64 {
        self.header().sequence
    }

    #[inline]
    pub fn key(self) -> &'a [u8] {
        self.entry().key
    }

    #[inline]
    pub fn entry(self) -> Entry<'a> {
        let &Header { key_len, payload_len, kind, .. } = self.header();
        let len = usize::from(key_len) + payload_len as usize;
        // SAFETY: that many bytes follow the header in its allocation, and were written with it.
        let bytes = unsafe { slice::from_raw_parts(self.header.add(1).as_ptr().cast(), len) };
        let (key, payload) = bytes.split_at(key_len.into());
        Entry { key, kind, payload }
    }

    #[inline]
    pub fn next(self) -> Option<Self> {
        Self::at(self.header().next.load(Acquire))
    }
}

/// The place of a key's newest node that is no newer than `sequence`, or the end of the list.
#[derive(Clone, Copy)]
struct Target<'k> {
    key: Option<&'k [u8]>,
    sequence: u64,
}

impl Target<'_> {
    #[inline]
    fn is_after(self, node: Node<'_>) -> bool {
        self.key.is_none_or(|key| {
            compare(node.key(), key).then(self.sequence.cmp(&node.sequence())).is_lt()
        })
    }

    #[inline]
    fn is_after_shortcut(self, header: *mut Header) -> bool {
        Node::at(header).is_some_and(|node| self.is_after(node))
    }
}

/// The lists of one memtable, and the memory of their nodes.
pub struct Lists {
    root: OnceLock<Box<List>>,
    /// The lock also keeps writers apart.
    arena: Mutex<Arena>,
}

// SAFETY: the raw pointers lead only into the arena that the lists share. Its bytes are written
// under the lock before a node is linked; after that only links change, and those are atomic.
unsafe impl Send for Lists {}
// SAFETY: as for `Send`.
unsafe impl Sync for Lists {}

pub struct List {
    keyspace: KeyspaceId,
    first: Link,
    last_inserted: Link,
    keys: AtomicUsize,
    shortcuts: Shortcuts<Header>,
    /// Lists form a tree that only grows, in which each digit of a keyspace's id picks a branch.
    others: [OnceLock<Box<Self>>; 4],
}

/// The right to add to the lists.
pub struct ListWriter<'a> {
    lists: &'a Lists,
    arena: MutexGuard<'a, Arena>,
}

impl Lists {
    pub fn new(capacity_bytes: usize) -> Self {
        Self { root: OnceLock::new(), arena: Mutex::new(Arena::new(capacity_bytes)) }
    }

    #[inline]
    pub fn get(&self, keyspace: KeyspaceId) -> Option<&List> {
        self.place_of(keyspace).get().map(|list| &**list).filter(|list| list.keyspace == keyspace)
    }

    #[inline]
    pub fn write(&self) -> ListWriter<'_> {
        ListWriter { lists: self, arena: self.arena.lock() }
    }

    pub fn try_write(&self) -> Option<ListWriter<'_>> {
        self.arena.try_lock().map(|arena| ListWriter { lists: self, arena })
    }

    /// Where the keyspace's list is, or would go. It can be another's by the time that it is read.
    #[inline]
    fn place_of(&self, keyspace: KeyspaceId) -> &OnceLock<Box<List>> {
        let (mut place, mut digits) = (&self.root, keyspace);
        while let Some(other) = place.get().filter(|list| list.keyspace != keyspace) {
            (place, digits) = (&other.others[digits as usize % 4], digits / 4);
        }
        place
    }
}

impl ListWriter<'_> {
    /// Makes sure that nodes of so many bytes in all need no further memory.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), TryReserveError> {
        self.arena.reserve(bytes)
    }

    /// Adds an entry that is within the size limits, and returns the memory that it took.
    #[inline]
    pub fn insert(
        &mut self,
        keyspace: KeyspaceId,
        key: &[u8],
        kind: Kind,
        payload: [&[u8]; 2],
        sequence: u64,
    ) -> usize {
        let list = self.lists.place_of(keyspace).get_or_init(|| Box::new(List::new(keyspace)));
        let target = Target { key: Some(key), sequence };
        let follows_last = Node::at(list.last_inserted.load(Relaxed)).filter(|&last| {
            target.is_after(last) && last.next().is_none_or(|next| !target.is_after(next))
        });
        let before = follows_last.or_else(|| list.neighbours(target).0);
        let link = before.map_or(&list.first, |before| &before.header().next);
        let overwritten =
            Node::at(link.load(Relaxed)).filter(|next| compare(next.key(), key).is_eq());
        let one_in = match (overwritten, follows_last) {
            (Some(_), _) => VERSION_SHORTCUT_ONE_IN,
            (None, Some(_)) => IN_ORDER_SHORTCUT_ONE_IN,
            (None, None) => SHORTCUT_ONE_IN,
        };
        // Scrambled, and not drawn at random, so that a memtable fills at the same write every time.
        let is_picked = scramble(sequence).is_multiple_of(one_in);
        let has_shortcut = is_picked || overwritten.is_some();

        let payload_len = payload[0].len() + payload[1].len();
        let bytes = (size_of::<Header>() + key.len() + payload_len).next_multiple_of(8);
        let header = self.arena.allocate(bytes).cast::<Header>();
        let (next, payload_len, key_len) =
            (Link::new(link.load(Relaxed)), payload_len as u32, key.len() as u16);
        // SAFETY: the allocation is fresh and sized for what is written here, and it is aligned
        // because every node's size is a multiple of 8.
        unsafe {
            header.write(Header { next, sequence, payload_len, key_len, kind, has_shortcut });
            let mut rest = header.add(1).cast::<u8>();
            for part in [key, payload[0], payload[1]].into_iter().filter(|part| !part.is_empty()) {
                ptr::copy_nonoverlapping(part.as_ptr(), rest, part.len());
                rest = rest.add(part.len());
            }
        }
        link.store(header, Release);
        list.last_inserted.store(header, Relaxed);
        list.keys.store(list.key_count() + usize::from(overwritten.is_none()), Relaxed);
        let oldest = overwritten.filter(|older| !older.header().has_shortcut);
        let nodes = oldest.into_iter().chain(Node::at(header).filter(|_| is_picked));
        bytes + nodes.map(|node| list.add_shortcut(node)).sum::<usize>()
    }
}

impl List {
    fn new(keyspace: KeyspaceId) -> Self {
        let (first, last_inserted, keys, others) = Default::default();
        Self { keyspace, first, last_inserted, keys, shortcuts: Shortcuts::new(), others }
    }

    pub fn key_count(&self) -> usize {
        self.keys.load(Relaxed)
    }

    /// The oldest nodes of up to `count` keys from all over the list, drawn with no regard to
    /// what was written to them later.
    pub fn sample(&self, count: usize) -> Vec<Node<'_>> {
        let is_drawn = |node: &Node<'_>| {
            node.header().has_shortcut && node.next().is_none_or(|next| next.key() != node.key())
        };
        self.shortcuts.sample(count).into_iter().filter_map(Node::at).filter(is_drawn).collect()
    }

    /// The first node of `key` that is no newer than `sequence`, or else of a later key.
    #[inline]
    pub fn seek(&self, key: &[u8], sequence: u64) -> Option<Node<'_>> {
        self.neighbours(Target { key: Some(key), sequence }).1
    }

    /// The last node whose key is below `key`, or the last of all.
    pub fn last_below(&self, key: Option<&[u8]>) -> Option<Node<'_>> {
        self.neighbours(Target { key, sequence: u64::MAX }).0
    }

    /// Returns the memory that it took.
    fn add_shortcut(&self, node: Node<'_>) -> usize {
        let target = Target { key: Some(node.key()), sequence: node.sequence() };
        let key_of = |header| Node::at(header).map_or(&[][..], Node::key);
        self.shortcuts.insert(node.header.as_ptr(), |other| target.is_after_shortcut(other), key_of)
    }

    fn neighbours(&self, target: Target<'_>) -> (Option<Node<'_>>, Option<Node<'_>>) {
        let find =
            |key| Node::at(self.shortcuts.find(key, |other| target.is_after_shortcut(other)));
        let mut before = find(target.key);
        if before.is_some_and(|node| !target.is_after(node)) {
            // The writer was moving slots, and a head was paired with the wrong node.
            before = find(None);
        }
        let mut after = before.map_or_else(|| Node::at(self.first.load(Acquire)), Node::next);
        while let Some(node) = after.filter(|&node| target.is_after(node)) {
            (before, after) = (after, node.next());
        }
        (before, after)
    }
}

/// A position in a list that it keeps alive.
pub struct ListCursor {
    lists: Arc<Lists>,
    keyspace: KeyspaceId,
    header: Option<NonNull<Header>>,
}

// SAFETY: the pointer is only read through, and leads into the lists, which are `Send + Sync`.
unsafe impl Send for ListCursor {}
// SAFETY: as for `Send`.
unsafe impl Sync for ListCursor {}

impl ListCursor {
    pub fn new(lists: Arc<Lists>, keyspace: KeyspaceId) -> Self {
        Self { lists, keyspace, header: None }
    }

    #[inline]
    pub fn node(&self) -> Option<Node<'_>> {
        self.header.map(|header| Node { header, list: PhantomData })
    }

    /// Moves to the node that `find` picks, given the list and the node here. The lifetime
    /// leaves it no node to pick but one of this list.
    #[inline]
    pub fn move_to(
        &mut self,
        find: impl for<'a> FnOnce(&'a List, Option<Node<'a>>) -> Option<Node<'a>>,
    ) {
        let node = self.lists.get(self.keyspace).and_then(|list| find(list, self.node()));
        // Neighbours in key order are strangers in memory, so a walk asks for them early.
        if let Some(ahead) = node.and_then(Node::next).and_then(Node::next) {
            (0..3).for_each(|line| prefetch(ahead.header.as_ptr().wrapping_byte_add(64 * line)));
        }
        self.header = node.map(|node| node.header);
    }
}

#[cfg(test)]
mod tests {
    use std::cmp::Reverse;
    use std::collections::BTreeMap;

    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_btree_map() {
        let mut rng = StdRng::seed_from_u64(2);
        let mut bytes = |most| -> Vec<u8> {
            (0..rng.random_range(0..most)).map(|_| rng.random_range(0..2) * 255).collect()
        };
        let (lists, mut model) = (Lists::new(1024), BTreeMap::new());
        let unpack = |node: Node<'_>| {
            ((node.key().to_vec(), Reverse(node.sequence())), node.entry().payload.to_vec())
        };
        for sequence in 1..3000 {
            let (key, value) = (bytes(12), bytes(200));
            let (start, rest) = value.split_at(value.len() / 2);
            lists.write().insert(
                sequence % 40,
                b"in another list",
                Kind::Value,
                [&[]; 2],
                sequence,
            );
            lists.write().insert(77, &key, Kind::Value, [start, rest], sequence);
            let list = lists.get(77).unwrap();
            model.insert((key, Reverse(sequence)), value);

            let probe = bytes(12);
            let after = model.range((probe.clone(), Reverse(sequence / 2))..).next();
            let found = list.seek(&probe, sequence / 2).map(unpack);
            assert_eq!(found.as_ref().map(|(key, value)| (key, value)), after);
            let before = model.range(..(probe.clone(), Reverse(u64::MAX))).next_back();
            let found = list.last_below(Some(&probe)).map(unpack);
            assert_eq!(found.as_ref().map(|(key, value)| (key, value)), before);
        }
        let walk =
            std::iter::successors(lists.get(77).unwrap().seek(&[], u64::MAX), |node| node.next());
        assert!(walk.map(unpack).eq(model));
    }

    #[test]
    fn a_reader_finds_every_finished_insertion_while_the_writer_moves_shortcuts() {
        let (lists, finished) = (Lists::new(1 << 20), AtomicUsize::new(0));
        // Few and descending heads, so that the writer keeps shifting the pages being read.
        let key = |number: usize| {
            [!(number / 3) as u64, scramble(number as u64)].map(u64::to_be_bytes).concat()
        };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for number in 1..=200_000 {
                    lists.write().insert(0, &key(number), Kind::Value, [&[]; 2], number as u64);
                    finished.store(number, Release);
                }
            });
            while let last @ ..200_000 = finished.load(Acquire) {
                for number in (1..=last).rev().take(40) {
                    assert_eq!(
                        lists.get(0).unwrap().seek(&key(number), u64::MAX).map(Node::sequence),
                        Some(number as u64)
                    );
                }
            }
        });
    }
}
