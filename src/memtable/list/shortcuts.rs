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

use crate::base::key::{head, shared_len};
use crate::filter::prefetch;

const SLOTS: usize = 32;

/// The first slot stands for everything below the second, and is never compared.
#[repr(C)]
struct Page<T> {
    len: AtomicUsize,
    /// `None` in a leaf.
    children: Option<Box<[AtomicPtr<Self>; SLOTS]>>,
    /// How many leading bytes the keys at the page's two bounds share, and so all between them.
    shared: AtomicUsize,
    /// The head of what follows those in each key. It spares most comparisons a visit to the item.
    heads: [AtomicU64; SLOTS],
    items: [AtomicPtr<T>; SLOTS],
}

struct Slot<T> {
    head: u64,
    item: *mut T,
    child: *mut Page<T>,
}

/// An item on its way into the tree.
struct Insertion<'a, T, P, K> {
    item: *mut T,
    precedes: P,
    key_of: K,
    pages: &'a mut Vec<AtomicPtr<Page<T>>>,
}

#[inline]
fn head_after(key: &[u8], shared: usize) -> u64 {
    head(key.get(shared..).unwrap_or_default())
}

impl<T> Page<T> {
    fn new(slots: impl IntoIterator<Item = Slot<T>>, shared: usize) -> Self {
        let mut slots = slots.into_iter().peekable();
        let children = slots.peek().is_some_and(|slot| !slot.child.is_null()).then(Box::default);
        let (len, heads, items) = Default::default();
        let page = Self { len, children, shared: shared.into(), heads, items };
        slots.enumerate().for_each(|(at, slot)| page.insert(at, slot));
        page
    }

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

    /// Takes the heads from further on in the keys, if the page now ends so close to its start.
    fn end_at<'k>(&self, bound: *mut T, key_of: impl Fn(*mut T) -> &'k [u8]) {
        let key_at = |at: usize| key_of(self.items[at].load(Relaxed));
        let shared = shared_len(key_at(0), key_of(bound));
        if self.shared.swap(shared, Relaxed) != shared {
            let slots = 0..self.len.load(Relaxed);
            slots.for_each(|at| self.heads[at].store(head_after(key_at(at), shared), Relaxed));
        }
    }

    /// The last slot that `precedes` what is sought. Each that is found to do so goes to `best`.
    #[inline]
    fn search(
        &self,
        key: Option<&[u8]>,
        precedes: &impl Fn(*mut T) -> bool,
        best: &mut *mut T,
    ) -> usize {
        (0..size_of::<Self>())
            .step_by(64)
            .for_each(|at| prefetch(ptr::from_ref(self).wrapping_byte_add(at)));
        let sought = key.map(|key| head_after(key, self.shared.load(Relaxed)));
        let (mut low, mut high) = (0, self.len.load(Acquire));
        while high - low > 1 {
            let middle = low.midpoint(high);
            let item = self.items[middle].load(Acquire);
            let head = self.heads[middle].load(Relaxed);
            if sought
                .filter(|&sought| sought != head)
                .map_or_else(|| precedes(item), |it| head < it)
            {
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

    /// The last item that `precedes` what is sought, or null if none does. Beside an insertion it
    /// may be an earlier one, or a later one if `key` is given to spare visits to the items.
    #[inline]
    pub fn find(&self, key: Option<&[u8]>, precedes: impl Fn(*mut T) -> bool) -> *mut T {
        let (mut page, mut best) = (self.root(), ptr::null_mut());
        while let Some(here) = page {
            let at = here.search(key, &precedes, &mut best);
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
    /// `key_of` must give the empty key for null.
    pub fn insert<'k>(
        &self,
        item: *mut T,
        precedes: impl Fn(*mut T) -> bool,
        key_of: impl Fn(*mut T) -> &'k [u8],
    ) -> usize {
        let (pages, bytes_before) = (&mut *self.pages.lock(), self.bytes.load(Relaxed));
        let mut insertion = Insertion { item, precedes, key_of, pages };
        let beside_root = match self.root() {
            Some(root) => self.insert_below(root, ptr::null_mut(), &mut insertion),
            None => Some((item, ptr::null_mut())),
        };
        if let Some((item, child)) = beside_root {
            let first = Slot { head: 0, item: ptr::null_mut(), child: self.root.load(Relaxed) };
            let second = Slot { head: head((insertion.key_of)(item)), item, child };
            self.root.store(self.keep(Page::new([first, second], 0), insertion.pages), Release);
        }
        self.bytes.load(Relaxed) - bytes_before
    }

    /// `bound` is the first item after `page`, or null. If `page` has to split, this returns its
    /// new neighbour's first item, and that neighbour.
    fn insert_below<'k>(
        &self,
        page: &Page<T>,
        bound: *mut T,
        new: &mut Insertion<'_, T, impl Fn(*mut T) -> bool, impl Fn(*mut T) -> &'k [u8]>,
    ) -> Option<(*mut T, *mut Page<T>)> {
        let at = page.search(Some((new.key_of)(new.item)), &new.precedes, &mut ptr::null_mut());
        let next = page.items[..page.len.load(Relaxed)].get(at + 1);
        let (item, child) = match page.child(at) {
            Some(child) => {
                self.insert_below(child, next.map_or(bound, |it| it.load(Relaxed)), new)?
            }
            None => (new.item, ptr::null_mut()),
        };
        let shared = page.shared.load(Relaxed);
        page.insert(at + 1, Slot { head: head_after((new.key_of)(item), shared), item, child });
        (page.len.load(Relaxed) == SLOTS).then(|| {
            let neighbour = Page::new((SLOTS / 2..SLOTS).map(|at| page.slot(at)), shared);
            let middle = page.items[SLOTS / 2].load(Relaxed);
            page.len.store(SLOTS / 2, Release);
            page.end_at(middle, &new.key_of);
            neighbour.end_at(bound, &new.key_of);
            (middle, self.keep(neighbour, new.pages))
        })
    }

    fn keep(&self, page: Page<T>, pages: &mut Vec<AtomicPtr<Page<T>>>) -> *mut Page<T> {
        let bytes = size_of::<Page<T>>() + page.children.as_deref().map_or(0, size_of_val);
        let page = Box::into_raw(Box::new(page));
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
    use std::cell::Cell;

    use super::*;
    use crate::filter::scramble;

    /// The list makes up for a poor answer, so only this test would notice one.
    #[test]
    fn it_finds_the_last_item_before_a_key_and_seldom_visits_one_under_a_long_prefix() {
        let key = |number| format!("tenant/{}/users/{:016x}", number % 3, scramble(number));
        let (keys, shortcuts) = (Vec::from_iter((0..30_000).map(key)), Shortcuts::<u8>::new());
        // An item is its key's index, plus one, and is never followed.
        let key_of =
            |item: *mut u8| item.addr().checked_sub(1).map_or("", |at| &keys[at]).as_bytes();
        for (at, key) in keys.iter().enumerate() {
            let item = ptr::without_provenance_mut(at + 1);
            shortcuts.insert(item, |other| key_of(other) < key.as_bytes(), key_of);
        }
        let (mut sorted, visits) =
            (Vec::from_iter(keys.iter().map(String::as_bytes)), Cell::new(0));
        sorted.sort_unstable();
        for sought in (29_000..31_000).map(key).map(String::into_bytes) {
            let precedes = |item| {
                visits.update(|visits| visits + 1);
                key_of(item) < &sought[..]
            };
            let before = &sorted[..sorted.partition_point(|key| *key < &sought[..])];
            let found = key_of(shortcuts.find(Some(&sought), precedes));
            assert_eq!(found, before.last().copied().unwrap_or_default());
        }
        // Comparing the keys' first bytes alone, each search would visit about fifteen.
        assert!(visits.get() < 2000 * 7, "{} visits", visits.get());
    }
}
