//! One page of the B-tree of shortcuts.
//!
//! Only the tree's writer changes a page, and readers may search it meanwhile. Invariant: every
//! slot below any length that has ever been stored holds an item and a child that were inserted.
#![allow(unsafe_code)]

use std::ops::Range;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};

use crate::base::key::{head, shared_len};
use crate::base::sequence::Sequence;
use crate::filter::prefetch;
use crate::scan::Direction;

const SLOTS: usize = 32;
const HALF: usize = SLOTS / 2;
const CACHE_LINE_BYTES: usize = 64;

/// Sorted slots, each of which has a head, an item and, in an inner page, a child.
///
/// The first slot stands for everything below the second, and is never compared. Its item never
/// changes.
#[repr(C)]
pub struct Page<T> {
    len: AtomicUsize,
    /// `None` in a leaf.
    children: Option<Box<[AtomicPtr<Self>; SLOTS]>>,
    /// How many leading bytes the keys at the page's two bounds share, and so all between them.
    prefix_len: AtomicUsize,
    /// The head of what follows that prefix in each item's key. It spares most comparisons a visit
    /// to the item.
    heads: [AtomicU64; SLOTS],
    items: [AtomicPtr<T>; SLOTS],
    /// No node in the page's [`Stretch`] has an earlier sequence. An insertion leaves that true,
    /// since its node is the newest of all.
    oldest: AtomicU64,
}

/// The part of the list that a page covers: from its first item up to that of the next page.
pub struct Stretch<T> {
    /// Null for the start of the list.
    pub start: *mut T,
    /// The first item after the stretch, or null for the end of the list.
    pub end: *mut T,
}

/// The `oldest` of each half of a page that is to be split.
pub struct OldestOfHalves {
    pub lower: Sequence,
    pub upper: Sequence,
}

/// A search for the nearest leaf that may cover a node which shows at `sequence`.
pub struct LeafQuery<Precedes> {
    /// The search starts at the leaf of the last item that this holds for.
    pub precedes: Precedes,
    pub direction: Direction,
    pub sequence: Sequence,
}

/// An item, and the page of the items from it up to the next. In a leaf, `child` is null.
pub struct PageEntry<T> {
    pub item: *mut T,
    pub child: *mut Page<T>,
}

/// The contents of one slot.
struct Slot<T> {
    head: u64,
    entry: PageEntry<T>,
}

#[inline]
fn head_after(key: &[u8], prefix_len: usize) -> u64 {
    head(key.get(prefix_len..).unwrap_or_default())
}

impl<T> Page<T> {
    /// A root with `old_root` below its first slot, and `entry` in its second. In the tree's first
    /// page, `old_root` is null.
    pub fn new_root(old_root: *mut Self, entry: PageEntry<T>, key: &[u8]) -> Self {
        let children = if old_root.is_null() { None } else { Some(Box::default()) };
        let root = Self::empty(children, 0);

        let below_all = PageEntry { item: ptr::null_mut(), child: old_root };
        root.insert_slot(0, Slot { head: 0, entry: below_all });
        root.insert_slot(1, Slot { head: head(key), entry });
        root.set_oldest(root.oldest_of_children(0..2));
        root
    }

    fn empty(children: Option<Box<[AtomicPtr<Self>; SLOTS]>>, prefix_len: usize) -> Self {
        Self {
            len: AtomicUsize::new(0),
            children,
            prefix_len: AtomicUsize::new(prefix_len),
            heads: Default::default(),
            items: Default::default(),
            oldest: AtomicU64::new(Sequence::ZERO.0),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.children.as_deref().map_or(0, size_of_val)
    }

    pub fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    pub fn is_full(&self) -> bool {
        self.len() == SLOTS
    }

    pub fn item(&self, index: usize) -> *mut T {
        self.items[index].load(Acquire)
    }

    /// The first item after the slot at `index`, given the first item after this page.
    pub fn item_after(&self, index: usize, upper_bound: *mut T) -> *mut T {
        if index + 1 < self.len() { self.item(index + 1) } else { upper_bound }
    }

    pub fn is_leaf(&self) -> bool {
        self.children.is_none()
    }

    /// `index` must be below a length that the page has had. A leaf has no children.
    #[inline]
    pub fn child(&self, index: usize) -> Option<&Self> {
        let children = self.children.as_ref()?;
        // SAFETY: a slot below any `len` that has been stored holds a page that was filled before
        // it was released, and all pages last as long as the tree.
        Some(unsafe { &*children[index].load(Acquire) })
    }

    /// The index of the last slot that precedes what is sought, or 0 if none does.
    ///
    /// With a `key`, heads decide where they can, and `precedes` is asked about the rest. Each
    /// item that is found to precede goes into `best`. Reading it from its slot afterwards would
    /// not do, since the writer may have put a later item there.
    #[inline]
    pub fn search(
        &self,
        key: Option<&[u8]>,
        precedes: &impl Fn(*mut T) -> bool,
        best: &mut *mut T,
    ) -> usize {
        for offset in (0..size_of::<Self>()).step_by(CACHE_LINE_BYTES) {
            prefetch(ptr::from_ref(self).wrapping_byte_add(offset));
        }
        let sought_head = key.map(|key| head_after(key, self.prefix_len.load(Relaxed)));

        let mut low = 0;
        let mut high = self.len.load(Acquire);
        while high - low > 1 {
            let middle = low.midpoint(high);
            let item = self.items[middle].load(Acquire);
            let head = self.heads[middle].load(Relaxed);
            let item_precedes = match sought_head {
                Some(sought_head) if sought_head != head => head < sought_head,
                _ => precedes(item),
            };

            if item_precedes {
                low = middle;
                *best = item;
            } else {
                high = middle;
            }
        }
        low
    }

    /// The stretch of the leaf at or below this page that answers `query`. `upper_bound` is the
    /// first item after this page, or null.
    ///
    /// It reads nothing that changes but in a split, and all of that with `Acquire`.
    pub fn find_leaf(
        &self,
        query: &LeafQuery<impl Fn(*mut T) -> bool>,
        upper_bound: *mut T,
    ) -> Option<Stretch<T>> {
        if self.oldest() > query.sequence {
            return None;
        }
        if self.is_leaf() {
            return Some(Stretch { start: self.item(0), end: upper_bound });
        }

        let nearest = self.search(None, &query.precedes, &mut ptr::null_mut());
        let find_below =
            |index| self.child(index)?.find_leaf(query, self.item_after(index, upper_bound));
        match query.direction {
            Direction::Forward => (nearest..self.len()).find_map(find_below),
            Direction::Backward => (0..=nearest).rev().find_map(find_below),
        }
    }

    /// Prefetches the item that follows the slot at `index`. After the last slot it does no good,
    /// and no harm.
    #[inline]
    pub fn prefetch_item_after(&self, index: usize) {
        prefetch(self.items[(index + 1) % SLOTS].load(Relaxed));
    }

    /// Puts `entry`, whose item has this `key`, at `index`. The page must not be full.
    pub fn insert(&self, index: usize, entry: PageEntry<T>, key: &[u8]) {
        let head = head_after(key, self.prefix_len.load(Relaxed));
        self.insert_slot(index, Slot { head, entry });
    }

    /// What [`Self::split_off`] needs to know of a full page. A leaf asks `oldest_in` about the
    /// stretch of each half, and gives it its own bound. Without that, both halves keep the bound.
    pub fn oldest_of_halves(
        &self,
        upper_bound: *mut T,
        oldest_in: Option<&impl Fn(Stretch<T>, Sequence) -> Sequence>,
    ) -> OldestOfHalves {
        if !self.is_leaf() {
            return OldestOfHalves {
                lower: self.oldest_of_children(0..HALF),
                upper: self.oldest_of_children(HALF..SLOTS),
            };
        }

        let bound = self.oldest();
        let Some(oldest_in) = oldest_in else {
            return OldestOfHalves { lower: bound, upper: bound };
        };

        // A walk would otherwise wait for each of these nodes in turn.
        for item in &self.items {
            prefetch(item.load(Relaxed));
        }
        OldestOfHalves {
            lower: oldest_in(Stretch { start: self.item(0), end: self.item(HALF) }, bound),
            upper: oldest_in(Stretch { start: self.item(HALF), end: upper_bound }, bound),
        }
    }

    /// Moves the upper half of a full page into a new one. `upper_bound` is the first item after
    /// this page, or null.
    pub fn split_off<'k>(
        &self,
        upper_bound: *mut T,
        oldest: OldestOfHalves,
        key_of: impl Fn(*mut T) -> &'k [u8],
    ) -> Self {
        let children = if self.children.is_some() { Some(Box::default()) } else { None };
        let upper = Self::empty(children, self.prefix_len.load(Relaxed));
        for index in 0..HALF {
            upper.set_slot(index, self.slot(HALF + index));
        }
        upper.len.store(HALF, Release);
        self.len.store(HALF, Release);
        upper.set_oldest(oldest.upper);
        self.set_oldest(oldest.lower);

        self.update_prefix(upper.item(0), &key_of);
        upper.update_prefix(upper_bound, &key_of);
        upper
    }

    /// After a split a page's bounds lie closer, and may share more. Its heads are then taken from
    /// further on in the keys.
    fn update_prefix<'k>(&self, upper_bound: *mut T, key_of: impl Fn(*mut T) -> &'k [u8]) {
        let key_at = |index: usize| key_of(self.items[index].load(Relaxed));
        let prefix_len = shared_len(key_at(0), key_of(upper_bound));
        let old_prefix_len = self.prefix_len.swap(prefix_len, Relaxed);
        if prefix_len == old_prefix_len {
            return;
        }

        for index in 0..self.len.load(Relaxed) {
            self.heads[index].store(head_after(key_at(index), prefix_len), Relaxed);
        }
    }

    fn oldest(&self) -> Sequence {
        Sequence(self.oldest.load(Acquire))
    }

    fn set_oldest(&self, oldest: Sequence) {
        self.oldest.store(oldest.0, Release);
    }

    /// In a leaf, which has no children, this is the bound that always holds.
    fn oldest_of_children(&self, slots: Range<usize>) -> Sequence {
        let children = slots.filter_map(|index| self.child(index));
        children.map(Self::oldest).min().unwrap_or(Sequence::ZERO)
    }

    fn insert_slot(&self, index: usize, slot: Slot<T>) {
        let len = self.len.load(Relaxed);
        for moved in (index..len).rev() {
            self.set_slot(moved + 1, self.slot(moved));
        }
        self.set_slot(index, slot);
        self.len.store(len + 1, Release);
    }

    fn slot(&self, index: usize) -> Slot<T> {
        let child = match &self.children {
            Some(children) => children[index].load(Relaxed),
            None => ptr::null_mut(),
        };
        let head = self.heads[index].load(Relaxed);
        let item = self.items[index].load(Relaxed);
        Slot { head, entry: PageEntry { item, child } }
    }

    fn set_slot(&self, index: usize, slot: Slot<T>) {
        self.heads[index].store(slot.head, Relaxed);
        self.items[index].store(slot.entry.item, Release);
        if let Some(children) = &self.children {
            children[index].store(slot.entry.child, Release);
        }
    }
}
