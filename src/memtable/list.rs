//! A sorted linked list with one writer at a time and any number of readers that never wait.
//!
//! Nodes are ordered by key, then newest first, and are never changed or removed once linked.
//! Every other node has a shortcut. That is a skip list whose upper levels are a B-tree, so that a
//! search misses the cache some four times in place of fifteen.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use parking_lot::Mutex;

use super::arena::Arena;
use super::shortcuts::Shortcuts;
use crate::entry::{Entry, Kind};
use crate::filter::prefetch;
use crate::key::{compare, head};
use crate::sieve::scramble;

type Link = AtomicPtr<Header>;

/// The key follows it in memory, and then the payload.
#[repr(C, align(8))]
struct Header {
    next: Link,
    sequence: u64,
    payload_len: u32,
    key_len: u16,
    kind: Kind,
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
    head: u64,
    sequence: u64,
}

impl<'k> Target<'k> {
    #[inline]
    fn new(key: Option<&'k [u8]>, sequence: u64) -> Self {
        Self { key, head: key.map_or(u64::MAX, head), sequence }
    }

    #[inline]
    fn is_after(self, node: Node<'_>) -> bool {
        self.key.is_none_or(|key| {
            compare(node.key(), key).then(self.sequence.cmp(&node.sequence())).is_lt()
        })
    }

    #[inline]
    fn is_after_shortcut(self, head: u64, header: *mut Header) -> bool {
        head < self.head
            || head == self.head && Node::at(header).is_some_and(|node| self.is_after(node))
    }
}

pub struct List {
    first: Link,
    shortcuts: Shortcuts<Header>,
    node_bytes: AtomicUsize,
    /// The lock also keeps writers apart.
    arena: Mutex<Arena>,
}

// SAFETY: the raw pointers lead only into the arena that the list owns. Its bytes are written
// under the lock before a node is linked; after that only links change, and those are atomic.
unsafe impl Send for List {}
// SAFETY: as for `Send`.
unsafe impl Sync for List {}

impl List {
    pub fn new(capacity_bytes: usize) -> Self {
        let (first, node_bytes) = Default::default();
        Self {
            first,
            shortcuts: Shortcuts::new(),
            node_bytes,
            arena: Mutex::new(Arena::new(capacity_bytes)),
        }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.node_bytes.load(Relaxed) + self.shortcuts.bytes()
    }

    /// Adds an entry that is within the size limits.
    pub fn insert(&self, Entry { key, kind, payload }: Entry<'_>, sequence: u64) {
        let (mut arena, target) = (self.arena.lock(), Target::new(Some(key), sequence));
        let link = self.neighbours(target).0.map_or(&self.first, |before| &before.header().next);
        let bytes = (size_of::<Header>() + key.len() + payload.len()).next_multiple_of(8);
        let header = arena.allocate(bytes).cast::<Header>();
        let (payload_len, key_len) = (payload.len() as u32, key.len() as u16);
        // SAFETY: the allocation is fresh and sized for what is written here, and it is aligned
        // because every node's size is a multiple of 8.
        unsafe {
            header.write(Header {
                next: Link::new(link.load(Relaxed)),
                sequence,
                payload_len,
                key_len,
                kind,
            });
            let rest = header.add(1).cast::<u8>();
            ptr::copy_nonoverlapping(key.as_ptr(), rest, key.len());
            ptr::copy_nonoverlapping(payload.as_ptr(), rest.add(key.len()), payload.len());
        }
        link.store(header, Release);
        self.node_bytes.store(self.node_bytes.load(Relaxed) + bytes, Relaxed);
        // Scrambled, and not drawn at random, so that a memtable fills at the same write every time.
        if scramble(sequence).is_multiple_of(2) {
            self.shortcuts
                .insert(target.head, header, |head, other| target.is_after_shortcut(head, other));
        }
    }

    /// The first node of `key` that is no newer than `sequence`, or else of a later key.
    #[inline]
    pub fn seek(&self, key: &[u8], sequence: u64) -> Option<Node<'_>> {
        self.neighbours(Target::new(Some(key), sequence)).1
    }

    /// The last node whose key is below `key`, or the last of all.
    pub fn last_below(&self, key: Option<&[u8]>) -> Option<Node<'_>> {
        self.neighbours(Target::new(key, u64::MAX)).0
    }

    fn neighbours(&self, target: Target<'_>) -> (Option<Node<'_>>, Option<Node<'_>>) {
        let mut before =
            Node::at(self.shortcuts.find(|head, header| target.is_after_shortcut(head, header)));
        if before.is_some_and(|node| !target.is_after(node)) {
            // The writer was moving slots, and a head was paired with the wrong node.
            let is_after = |_, header| Node::at(header).is_some_and(|node| target.is_after(node));
            before = Node::at(self.shortcuts.find(is_after));
        }
        let mut after = before.map_or_else(|| Node::at(self.first.load(Acquire)), Node::next);
        while let Some(node) = after.filter(|&node| target.is_after(node)) {
            (before, after) = (after, node.next());
        }
        (before, after)
    }
}

/// A position in a list that it keeps alive.
pub struct Position {
    list: Arc<List>,
    header: Option<NonNull<Header>>,
}

// SAFETY: the pointer is only read through, and leads into the list, which is `Send + Sync`.
unsafe impl Send for Position {}
// SAFETY: as for `Send`.
unsafe impl Sync for Position {}

impl Position {
    pub fn new(list: Arc<List>) -> Self {
        Self { list, header: None }
    }

    #[inline]
    pub fn node(&self) -> Option<Node<'_>> {
        self.header.map(|header| Node { header, list: PhantomData })
    }

    /// Moves to the node that `find` picks, given the list and the node here. The lifetime
    /// leaves it no node to pick but one of this list.
    #[inline]
    pub fn go(
        &mut self,
        find: impl for<'a> FnOnce(&'a List, Option<Node<'a>>) -> Option<Node<'a>>,
    ) {
        let node = find(&self.list, self.node());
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
        let (list, mut model) = (List::new(1024), BTreeMap::new());
        let unpack = |node: Node<'_>| {
            ((node.key().to_vec(), Reverse(node.sequence())), node.entry().payload.to_vec())
        };
        for sequence in 1..3000 {
            let (key, value) = (bytes(12), bytes(200));
            list.insert(Entry::value(&key, &value), sequence);
            model.insert((key, Reverse(sequence)), value);

            let probe = bytes(12);
            let after = model.range((probe.clone(), Reverse(sequence / 2))..).next();
            let found = list.seek(&probe, sequence / 2).map(unpack);
            assert_eq!(found.as_ref().map(|(key, value)| (key, value)), after);
            let before = model.range(..(probe.clone(), Reverse(u64::MAX))).next_back();
            let found = list.last_below(Some(&probe)).map(unpack);
            assert_eq!(found.as_ref().map(|(key, value)| (key, value)), before);
        }
        let walk = std::iter::successors(list.seek(&[], u64::MAX), |node| node.next());
        assert!(walk.map(unpack).eq(model));
    }

    #[test]
    fn a_reader_finds_every_finished_insertion_while_the_writer_moves_shortcuts() {
        let (list, finished) = (List::new(1 << 20), AtomicUsize::new(0));
        // Few and descending heads, so that the writer keeps shifting the pages being read.
        let key = |number: usize| {
            [!(number / 3) as u64, scramble(number as u64)].map(u64::to_be_bytes).concat()
        };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for number in 1..=200_000 {
                    list.insert(Entry::value(&key(number), &[]), number as u64);
                    finished.store(number, Release);
                }
            });
            while let last @ ..200_000 = finished.load(Acquire) {
                for number in (1..=last).rev().take(40) {
                    assert_eq!(
                        list.seek(&key(number), u64::MAX).map(Node::sequence),
                        Some(number as u64)
                    );
                }
            }
        });
    }
}
