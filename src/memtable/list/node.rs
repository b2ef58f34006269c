//! One entry of a list, as it lies in the arena: a header, then the key, then the payload.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Acquire;

use super::arena::{ALIGNMENT, Arena};
use crate::base::entry::{Entry, Kind};
use crate::base::sequence::Sequence;
use crate::base::writes::Payload;

/// The most that a node takes beside its key and payload.
pub const NODE_OVERHEAD_BYTES: usize = size_of::<Header>() + ALIGNMENT - 1;

#[cfg(test)]
thread_local! {
    /// How many node pointers this thread has followed. Tests measure costs by it.
    pub static NODES_VISITED: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

/// Points to a node, or is null at the end of a list.
pub(super) type Link = AtomicPtr<Header>;

#[repr(C, align(8))]
pub(super) struct Header {
    next: Link,
    sequence: Sequence,
    payload_len: u32,
    key_len: u16,
    kind: Kind,
    /// Whether the oldest version of its key had a shortcut once this node was in.
    key_has_shortcut: bool,
}

/// An entry that is about to become a node. It must be within the size limits.
pub(super) struct NewEntry<'a> {
    pub key: &'a [u8],
    pub kind: Kind,
    /// The node will hold its two pieces end to end.
    pub payload: Payload<'a>,
    pub sequence: Sequence,
}

impl NewEntry<'_> {
    /// The memory that its node takes.
    #[inline]
    pub fn node_bytes(&self) -> usize {
        (size_of::<Header>() + self.key.len() + self.payload_len()).next_multiple_of(ALIGNMENT)
    }

    /// Writes the node into the arena. No reader can reach it until a link is set to it.
    #[inline]
    pub fn write_node(
        &self,
        arena: &mut Arena,
        next: *mut Header,
        key_has_shortcut: bool,
    ) -> *mut Header {
        let node = arena.allocate(self.node_bytes()).cast::<Header>();
        let header = Header {
            next: Link::new(next),
            sequence: self.sequence,
            payload_len: self.payload_len() as u32,
            key_len: self.key.len() as u16,
            kind: self.kind,
            key_has_shortcut,
        };

        // SAFETY: the allocation is fresh and sized for what is written here, and it is aligned
        // because every node's size is a multiple of the alignment.
        unsafe {
            node.write(header);
            let mut destination = node.add(1).cast::<u8>();
            for piece in [self.key, self.payload.inline, self.payload.detached] {
                if !piece.is_empty() {
                    ptr::copy_nonoverlapping(piece.as_ptr(), destination, piece.len());
                    destination = destination.add(piece.len());
                }
            }
        }
        node
    }

    #[inline]
    fn payload_len(&self) -> usize {
        self.payload.inline.len() + self.payload.detached.len()
    }
}

/// A fully written node, in an arena that lives for `'a`.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    header: NonNull<Header>,
    lifetime: PhantomData<&'a Header>,
}

impl<'a> Node<'a> {
    /// `header` must be null, or have been acquired from the links or shortcuts of a list that
    /// lives for `'a`.
    #[inline]
    pub(super) fn from_ptr(header: *mut Header) -> Option<Self> {
        #[cfg(test)]
        NODES_VISITED.set(NODES_VISITED.get() + 1);

        Some(Self { header: NonNull::new(header)?, lifetime: PhantomData })
    }

    #[inline]
    pub(super) fn as_ptr(self) -> *mut Header {
        self.header.as_ptr()
    }

    #[inline]
    pub fn sequence(self) -> Sequence {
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
        Self::from_ptr(self.next_link().load(Acquire))
    }

    #[inline]
    pub(super) fn next_link(self) -> &'a Link {
        &self.header().next
    }

    #[inline]
    pub(super) fn key_has_shortcut(self) -> bool {
        self.header().key_has_shortcut
    }

    #[inline]
    fn header(self) -> &'a Header {
        // SAFETY: the header was written before the release store that made the node reachable,
        // changes only in its atomic link, and lives as long as the list.
        unsafe { self.header.as_ref() }
    }
}
