//! A B-tree of pointers into a sorted list, which says where to start walking it.
//!
//! The writer changes pages in place, and readers take no lock. So a reader can see a page half
//! changed and get a poor answer, but every pointer that it gets is one that was inserted. The
//! list checks the answer, and that is all the agreement that the two need.

#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};

use parking_lot::Mutex;

use crate::filter::prefetch;

const SLOTS: usize = 32;

/// The first slot stands for everything below the second, and is never compared.
#[repr(C)]
struct Page<T> {
    len: AtomicUsize,
    /// `None` in a leaf.
    children: Option<Box<[AtomicPtr<Self>; SLOTS]>>,
    /// The head of each item's key, which spares most comparisons a visit to the item.
    heads: [AtomicU64; SLOTS],
    items: [AtomicPtr<T>; SLOTS],
}

struct Slot<T> {
    head: u64,
    item: *mut T,
    child: *mut Page<T>,
}

impl<T> Page<T> {
    fn slot(&self, at: usize) -> Slot<T> {
        let child =
            self.children.as_ref().map_or(ptr::null_mut(), |children| children[at].load(Relaxed));
        Slot { head: self.heads[at].load(Relaxed), item: self.items[at].load(Relaxed), child }
    }

    fn set(&self, at: usize, slot: Slot<T>) {
        self.heads[at].store(slot.head, Relaxed);
        self.items[at].store(slot.item, Release);
        self.children.iter().for_each(|children| children[at].store(slot.child, Release));
    }

    /// The page must have room.
    fn insert(&self, at: usize, slot: Slot<T>) {
        let len = self.len.load(Relaxed);
        (at..len).rev().for_each(|moved| self.set(moved + 1, self.slot(moved)));
        self.set(at, slot);
        self.len.store(len + 1, Release);
    }

    /// The last slot that `precedes` what is sought. Each that is found to do so goes to `best`.
    #[inline]
    fn search(&self, precedes: &impl Fn(u64, *mut T) -> bool, best: &mut *mut T) -> usize {
        (0..size_of::<Self>())
            .step_by(64)
            .for_each(|at| prefetch(ptr::from_ref(self).wrapping_byte_add(at)));
        let (mut low, mut high) = (0, self.len.load(Acquire));
        while high - low > 1 {
            let middle = low.midpoint(high);
            let item = self.items[middle].load(Acquire);
            if precedes(self.heads[middle].load(Relaxed), item) {
                (low, *best) = (middle, item);
            } else {
                high = middle;
            }
        }
        low
    }

    #[inline]
    fn child(&self, at: usize) -> Option<&Self> {
        // SAFETY: a slot below any `len` that has been stored holds a page that was filled before
        // it was released, and all pages last as long as the tree.
        self.children.as_ref().map(|children| unsafe { &*children[at].load(Acquire) })
    }
}

pub struct Shortcuts<T> {
    root: AtomicPtr<Page<T>>,
    /// Every page, to be freed with the tree. The lock also keeps writers apart.
    pages: Mutex<Vec<AtomicPtr<Page<T>>>>,
    bytes: AtomicUsize,
}

impl<T> Shortcuts<T> {
    pub fn new() -> Self {
        Self { root: AtomicPtr::default(), pages: Mutex::default(), bytes: AtomicUsize::new(0) }
    }

    /// A late item for which `precedes` held, given its head and itself, or null if none did.
    /// While no insertion is under way it is the last such item.
    #[inline]
    pub fn find(&self, precedes: impl Fn(u64, *mut T) -> bool) -> *mut T {
        let (mut page, mut best) = (self.root(), ptr::null_mut());
        while let Some(here) = page {
            let at = here.search(&precedes, &mut best);
            page = here.child(at);
            if page.is_none() {
                // The walk from `best` is likely to end at the next item.
                prefetch(here.items[(at + 1) % SLOTS].load(Relaxed));
            }
        }
        best
    }

    /// Up to `count` items, evenly from the highest level that has so many. Some may be null.
    pub fn sample(&self, count: usize) -> Vec<*mut T> {
        let mut pages = Vec::from_iter(self.root());
        loop {
            let slots = || {
                pages.iter().flat_map(|page| (0..page.len.load(Acquire)).map(move |at| (*page, at)))
            };
            let children: Vec<_> = slots().filter_map(|(page, at)| page.child(at)).collect();
            if children.is_empty() || children.len() >= count {
                let step = slots().count().div_ceil(count).max(1);
                return slots()
                    .step_by(step)
                    .map(|(page, at)| page.items[at].load(Acquire))
                    .collect();
            }
            pages = children;
        }
    }

    /// Adds `item` after those that `precedes` holds for, and returns the memory that this took.
    pub fn insert(&self, head: u64, item: *mut T, precedes: impl Fn(u64, *mut T) -> bool) -> usize {
        let (pages, bytes_before) = (&mut *self.pages.lock(), self.bytes.load(Relaxed));
        let slot = Slot { head, item, child: ptr::null_mut() };
        let beside_root = match self.root() {
            Some(root) => self.insert_below(root, slot, &precedes, pages),
            None => Some(slot),
        };
        if let Some(second) = beside_root {
            let first = Slot { head: 0, item: ptr::null_mut(), child: self.root.load(Relaxed) };
            self.root.store(self.new_page([first, second], pages), Release);
        }
        self.bytes.load(Relaxed) - bytes_before
    }

    /// If `page` has to split, returns the slot of its new neighbour.
    fn insert_below(
        &self,
        page: &Page<T>,
        mut slot: Slot<T>,
        precedes: &impl Fn(u64, *mut T) -> bool,
        pages: &mut Vec<AtomicPtr<Page<T>>>,
    ) -> Option<Slot<T>> {
        let at = page.search(precedes, &mut ptr::null_mut());
        if let Some(child) = page.child(at) {
            slot = self.insert_below(child, slot, precedes, pages)?;
        }
        page.insert(at + 1, slot);
        (page.len.load(Relaxed) == SLOTS).then(|| {
            let child = self.new_page((SLOTS / 2..SLOTS).map(|at| page.slot(at)), pages);
            page.len.store(SLOTS / 2, Release);
            Slot { child, ..page.slot(SLOTS / 2) }
        })
    }

    fn new_page(
        &self,
        slots: impl IntoIterator<Item = Slot<T>>,
        pages: &mut Vec<AtomicPtr<Page<T>>>,
    ) -> *mut Page<T> {
        let mut slots = slots.into_iter().peekable();
        let children = slots.peek().is_some_and(|slot| !slot.child.is_null()).then(Box::default);
        let bytes = size_of::<Page<T>>() + children.as_deref().map_or(0, size_of_val);
        let (len, heads, items) = Default::default();
        let page = Box::new(Page { len, children, heads, items });
        slots.enumerate().for_each(|(at, slot)| page.insert(at, slot));
        let page = Box::into_raw(page);
        pages.push(AtomicPtr::new(page));
        self.bytes.fetch_add(bytes, Relaxed);
        page
    }

    #[inline]
    fn root(&self) -> Option<&Page<T>> {
        // SAFETY: it is null, or a page that was filled before it was released and lasts as long
        // as the tree.
        unsafe { self.root.load(Acquire).as_ref() }
    }
}

impl<T> Drop for Shortcuts<T> {
    fn drop(&mut self) {
        for page in self.pages.get_mut().drain(..) {
            // SAFETY: each page came from `Box::into_raw`, is listed once, and is borrowed no more.
            drop(unsafe { Box::from_raw(page.into_inner()) });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::word_filter::scramble;

    #[test]
    fn it_finds_the_last_item_below_as_a_btree_set_does() {
        for order in [|turn: u64| turn + 1, |turn: u64| 5000 - turn, |turn| scramble(turn + 1)] {
            let (shortcuts, mut model) = (Shortcuts::<u8>::new(), BTreeSet::new());
            for (number, probe) in (0..5000).map(|turn| (order(turn), order(turn / 2))) {
                shortcuts.insert(
                    number,
                    ptr::without_provenance_mut(number as usize),
                    |head, _| head < number,
                );
                model.insert(number);
                let expected = model.range(..probe).next_back().map_or(0, |&below| below as usize);
                assert_eq!(shortcuts.find(|head, _| head < probe).addr(), expected);
            }
        }
    }
}
