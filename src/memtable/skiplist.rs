//! A skip list with one writer at a time and any number of readers that never wait.
//!
//! Nodes are ordered by key, then newest first, and are never changed or removed once linked.
//! In memory a node is its links (highest first), a `Header`, and its key padded with zeros.
//! Payloads lie apart, so that a search touches as few cache lines as it can.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;

use super::arena::Arena;
use crate::entry::{Entry, Kind};
use crate::filter::prefetch;
use crate::key::head;
use crate::sieve::scramble;

const MAX_HEIGHT: usize = 14;

type Link = AtomicPtr<Header>;

#[repr(C, align(8))]
struct Header {
    payload: *const u8,
    sequence: u64,
    payload_len: u32,
    key_len: u16,
    kind: Kind,
}

/// A fully written node of a list that lives for `'a`.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    header: NonNull<Header>,
    list: PhantomData<&'a Skiplist>,
}

impl<'a> Node<'a> {
    #[inline]
    fn follow(link: &'a Link) -> Option<Self> {
        NonNull::new(link.load(Acquire)).map(|header| Self { header, list: PhantomData })
    }

    #[inline]
    fn header(self) -> &'a Header {
        // SAFETY: the header was written before the release store that linked the node, is
        // never written again, and lives as long as the list.
        unsafe { self.header.as_ref() }
    }

    #[inline]
    pub fn sequence(self) -> u64 {
        self.header().sequence
    }

    #[inline]
    pub fn key(self) -> &'a [u8] {
        // SAFETY: `key_len` bytes follow the header in its allocation, written with it.
        unsafe {
            slice::from_raw_parts(self.header.add(1).as_ptr().cast(), self.header().key_len.into())
        }
    }

    #[inline]
    pub fn entry(self) -> Entry<'a> {
        let header = self.header();
        // SAFETY: the payload was copied into the list's arena before the node was linked.
        let payload = unsafe { slice::from_raw_parts(header.payload, header.payload_len as usize) };
        Entry { key: self.key(), kind: header.kind, payload }
    }

    #[inline]
    pub fn next(self) -> Option<Self> {
        // SAFETY: every node has a link at level 0.
        Self::follow(unsafe { self.link(0) })
    }

    /// Asks for the node's lowest links and the start of its key.
    #[inline]
    fn prefetch(self) {
        prefetch(self.header.as_ptr().cast::<Link>().wrapping_sub(1));
        prefetch(self.header.as_ptr().wrapping_add(1));
    }

    /// # Safety
    /// The node must be more than `level` high.
    #[inline]
    unsafe fn link(self, level: usize) -> &'a Link {
        // SAFETY: the node's links lie just before its header, in the same allocation.
        unsafe { self.header.cast::<Link>().sub(level + 1).as_ref() }
    }

    #[inline]
    fn precedes(self, key: &[u8], key_head: u64, sequence: u64) -> bool {
        // SAFETY: the key is aligned as the header is, and padded to at least eight bytes.
        let own_head = u64::from_be(unsafe { self.header.add(1).cast().read() });
        if own_head != key_head {
            return own_head < key_head;
        }
        self.key().cmp(key).then(sequence.cmp(&self.sequence())).is_lt()
    }
}

pub struct Skiplist {
    first: [Link; MAX_HEIGHT],
    /// For nodes and for payloads. The lock also keeps writers apart.
    arenas: Mutex<[Arena; 2]>,
}

// SAFETY: the raw pointers lead only into arenas that the list owns. Their bytes are written
// under the lock before a node is linked; after that only links change, and those are atomic.
unsafe impl Send for Skiplist {}
// SAFETY: as for `Send`.
unsafe impl Sync for Skiplist {}

impl Skiplist {
    pub fn new(capacity_bytes: usize) -> Self {
        let arenas = Mutex::new([Arena::new(capacity_bytes), Arena::new(capacity_bytes)]);
        Self { first: Default::default(), arenas }
    }

    /// Adds an entry that is within the size limits, and returns the bytes that it takes.
    pub fn insert(&self, entry: Entry<'_>, sequence: u64) -> usize {
        let Entry { key, kind, payload } = entry;
        let [nodes, payloads] = &mut *self.arenas.lock();
        let mut before = self.first.each_ref();
        self.descend(Some((key, sequence)), |level, link| before[level] = link);

        let height = height_for(sequence);
        let link_bytes = (height * size_of::<Link>()).next_multiple_of(8);
        let key_bytes = key.len().max(1).next_multiple_of(8);
        let node_bytes = link_bytes + size_of::<Header>() + key_bytes;
        let (start, copy) = (nodes.allocate(node_bytes), payloads.allocate(payload.len()));
        let (payload_len, key_len) = (payload.len() as u32, key.len() as u16);
        // SAFETY: both allocations are fresh and sized for what is written here, and `start` is
        // aligned to 8 because every node's size is a multiple of 8.
        let header = unsafe {
            ptr::copy_nonoverlapping(payload.as_ptr(), copy, payload.len());
            let header = start.add(link_bytes).cast::<Header>();
            header.write(Header { payload: copy, sequence, payload_len, key_len, kind });
            let key_copy = header.add(1).cast::<u8>();
            key_copy.cast::<u64>().write(0);
            ptr::copy_nonoverlapping(key.as_ptr(), key_copy, key.len());
            for (level, link) in before[..height].iter().enumerate() {
                header.cast::<Link>().sub(level + 1).write(Link::new(link.load(Relaxed)));
            }
            header
        };
        before[..height].iter().for_each(|link| link.store(header, Release));
        node_bytes + payload.len()
    }

    /// The first node of `key` that is no newer than `sequence`, or else of a later key.
    #[inline]
    pub fn seek(&self, key: &[u8], sequence: u64) -> Option<Node<'_>> {
        self.descend(Some((key, sequence)), |_, _| {}).1
    }

    /// The last node whose key is below `key`, or the last of all.
    pub fn last_below(&self, key: Option<&[u8]>) -> Option<Node<'_>> {
        self.descend(key.map(|key| (key, u64::MAX)), |_, _| {}).0
    }

    /// The nodes on either side of `target`. `visit` is given each level's link across it.
    #[inline]
    fn descend<'a>(
        &'a self,
        target: Option<(&[u8], u64)>,
        mut visit: impl FnMut(usize, &'a Link),
    ) -> (Option<Node<'a>>, Option<Node<'a>>) {
        let key_head = target.map_or(0, |(key, _)| head(key));
        let (mut before, mut after): (Option<Node<'a>>, _) = (None, None);
        for level in (0..MAX_HEIGHT).rev() {
            loop {
                // SAFETY: `before` was reached by a link at this level or a higher one.
                let link = before.map_or(&self.first[level], |node| unsafe { node.link(level) });
                after = Node::follow(link);
                if let (Some(node), Some(lower)) = (before, level.checked_sub(1)) {
                    // Where the search goes next if it stops here. Both misses then overlap.
                    // SAFETY: `node` has a link at `level`, and so at every level below.
                    Node::follow(unsafe { node.link(lower) }).inspect(|next| next.prefetch());
                }
                let passes = |node: &Node<'_>| {
                    target.is_none_or(|(key, sequence)| node.precedes(key, key_head, sequence))
                };
                let Some(node) = after.filter(passes) else {
                    visit(level, link);
                    break;
                };
                before = Some(node);
            }
        }
        (before, after)
    }
}

/// One node in four reaches each next level. Scrambling the sequence number, in place of
/// drawing at random, makes a memtable fill at the same write in every run.
fn height_for(sequence: u64) -> usize {
    (1 + scramble(sequence).leading_zeros() as usize / 2).min(MAX_HEIGHT)
}

/// A position in a list that it keeps alive.
pub struct Position {
    list: std::sync::Arc<Skiplist>,
    header: Option<NonNull<Header>>,
}

// SAFETY: the pointer is only read through, and leads into the list, which is `Send + Sync`.
unsafe impl Send for Position {}
// SAFETY: as for `Send`.
unsafe impl Sync for Position {}

impl Position {
    pub fn new(list: std::sync::Arc<Skiplist>) -> Self {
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
        find: impl for<'a> FnOnce(&'a Skiplist, Option<Node<'a>>) -> Option<Node<'a>>,
    ) {
        let node = find(&self.list, self.node());
        // Neighbours in key order are strangers in memory, so a walk asks for them early.
        if let Some(next) = node.and_then(Node::next) {
            next.entry().payload.chunks(64).take(2).for_each(|line| prefetch(line.as_ptr()));
            next.next().inspect(|after| after.prefetch());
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
        let (list, mut model) = (Skiplist::new(1024), BTreeMap::new());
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
}
