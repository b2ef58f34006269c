//! A B-tree of pointers into a sorted list, which says where to start walking it.
//!
//! The writer changes pages in place, and readers take no lock. So a reader can see a page half
//! changed and get a poor answer, but every pointer that it gets is one that was inserted. The
//! list checks the answer, and that is all the agreement that the two need.
//!
//! The list cannot check an answer about which leaves a reader may jump over. That answer depends
//! only on what splits change, so it is checked against a count of splits, as in a seqlock.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

use parking_lot::Mutex;

use super::shortcut_page::{LeafQuery, Page, PageEntry, Stretch};
use crate::base::sequence::Sequence;

/// The tree never follows its pointers, which it calls *items*. Callers compare them for it.
pub struct Shortcuts<T> {
    root: AtomicPtr<Page<T>>,
    /// Every page, to be freed with the tree. The lock also keeps writers apart.
    pages: Mutex<Vec<AtomicPtr<Page<T>>>>,
    splits: SplitCounter,
}

/// The answer to a [`LeafQuery`].
pub enum LeafAnswer<T> {
    /// No node shows between the start of the search and this stretch.
    Found(Stretch<T>),
    /// No node shows from the start of the search on.
    NoneVisible,
    /// The tree is empty, or the writer was splitting pages.
    Unknown,
}

/// It goes up before an insertion splits its first page, and again when the tree is whole. So it
/// is odd while pages are being split.
///
/// The writer changes pages with `Release`, and a [`LeafQuery`] reads them with `Acquire`. So a
/// reader that has seen any part of a split then sees that the count has changed.
#[derive(Default)]
struct SplitCounter(AtomicU64);

impl SplitCounter {
    fn read(&self) -> u64 {
        self.0.load(Acquire)
    }

    /// Whether the tree has been whole, with no split, ever since `read` gave `count`.
    fn is_quiet_since(&self, count: u64) -> bool {
        count.is_multiple_of(2) && self.read() == count
    }

    fn increment(&self) {
        self.0.store(self.0.load(Relaxed) + 1, Release);
    }
}

impl<T> Default for Shortcuts<T> {
    fn default() -> Self {
        Self {
            root: AtomicPtr::default(),
            pages: Mutex::default(),
            splits: SplitCounter::default(),
        }
    }
}

impl<T> Shortcuts<T> {
    /// The last item that `precedes` what is sought, or null if none does.
    ///
    /// Giving the `key` that is sought spares most calls of `precedes`. During an insertion the
    /// answer may be an earlier item or, only if `key` is given, a later one.
    #[inline]
    pub fn find(&self, key: Option<&[u8]>, precedes: impl Fn(*mut T) -> bool) -> *mut T {
        let mut best = ptr::null_mut();
        let mut next_page = self.root();
        while let Some(page) = next_page {
            let index = page.search(key, &precedes, &mut best);
            next_page = page.child(index);
            if next_page.is_none() {
                // The walk from `best` is likely to end at the next item.
                page.prefetch_item_after(index);
            }
        }
        best
    }

    /// The nearest leaf that may cover a visible node. It never waits for the writer.
    pub fn find_leaf(&self, query: &LeafQuery<impl Fn(*mut T) -> bool>) -> LeafAnswer<T> {
        let splits_before = self.splits.read();
        let Some(root) = self.root() else { return LeafAnswer::Unknown };
        let found = root.find_leaf(query, ptr::null_mut());
        if !self.splits.is_quiet_since(splits_before) {
            return LeafAnswer::Unknown;
        }

        match found {
            Some(stretch) => LeafAnswer::Found(stretch),
            None => LeafAnswer::NoneVisible,
        }
    }

    /// Up to `count` items, taken evenly from the highest level that has so many, or else from the
    /// leaves. Some may be null.
    pub fn sample(&self, count: usize) -> Vec<*mut T> {
        let mut level = Vec::from_iter(self.root());
        loop {
            let mut children = Vec::new();
            for page in &level {
                children.extend((0..page.len()).filter_map(|index| page.child(index)));
            }
            // An inner level has as many items as children.
            if children.is_empty() || children.len() >= count {
                break;
            }
            level = children;
        }

        let item_count: usize = level.iter().map(|page| page.len()).sum();
        let step = item_count.div_ceil(count).max(1);
        let items = level.iter().flat_map(|page| (0..page.len()).map(|index| page.item(index)));
        items.step_by(step).collect()
    }

    /// Adds `item` after those that `precedes` holds for, and returns the memory that this took.
    /// `key_of` must give the empty key for null. If a leaf splits, `oldest_in` is asked for the
    /// earliest sequence in each half, and is given a sequence that none is earlier than.
    pub fn insert<'k>(
        &self,
        item: *mut T,
        precedes: impl Fn(*mut T) -> bool,
        key_of: impl Fn(*mut T) -> &'k [u8],
        oldest_in: Option<impl Fn(Stretch<T>, Sequence) -> Sequence>,
    ) -> usize {
        let mut pages = self.pages.lock();
        let mut insertion = Insertion {
            item,
            precedes,
            key_of,
            oldest_in,
            pages: &mut pages,
            splits: &self.splits,
            has_split: false,
            new_bytes: 0,
        };

        // The tree grows a level if it has no root yet, or if its root splits.
        let entry_for_new_root = match self.root() {
            Some(root) => insertion.insert_into(root, ptr::null_mut()),
            None => Some(PageEntry { item, child: ptr::null_mut() }),
        };
        if let Some(entry) = entry_for_new_root {
            let key = (insertion.key_of)(entry.item);
            let root = Page::new_root(self.root.load(Relaxed), entry, key);
            self.root.store(insertion.allocate(root), Release);
        }

        if insertion.has_split {
            self.splits.increment();
        }
        insertion.new_bytes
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

/// An item on its way into the tree, with the arguments of [`Shortcuts::insert`].
struct Insertion<'a, T, Precedes, KeyOf, OldestIn> {
    item: *mut T,
    precedes: Precedes,
    key_of: KeyOf,
    oldest_in: Option<OldestIn>,
    pages: &'a mut Vec<AtomicPtr<Page<T>>>,
    splits: &'a SplitCounter,
    has_split: bool,
    /// The memory of the pages that this insertion has made.
    new_bytes: usize,
}

impl<'k, T, Precedes, KeyOf, OldestIn> Insertion<'_, T, Precedes, KeyOf, OldestIn>
where
    Precedes: Fn(*mut T) -> bool,
    KeyOf: Fn(*mut T) -> &'k [u8],
    OldestIn: Fn(Stretch<T>, Sequence) -> Sequence,
{
    /// Inserts the item into `page`, or into a page below it. `upper_bound` is the first item after
    /// `page`, or null. If `page` splits, this returns the entry that its parent must add.
    fn insert_into(&mut self, page: &Page<T>, upper_bound: *mut T) -> Option<PageEntry<T>> {
        let key = (self.key_of)(self.item);
        let index = page.search(Some(key), &self.precedes, &mut ptr::null_mut());

        // A leaf takes the item itself. An inner page changes only if its child splits.
        let entry = match page.child(index) {
            None => PageEntry { item: self.item, child: ptr::null_mut() },
            Some(child) => self.insert_into(child, page.item_after(index, upper_bound))?,
        };
        let entry_key = (self.key_of)(entry.item);
        page.insert(index + 1, entry, entry_key);
        if !page.is_full() {
            return None;
        }
        Some(self.split(page, upper_bound))
    }

    /// Splits a full page, and returns the entry that its parent must add.
    #[cold]
    fn split(&mut self, page: &Page<T>, upper_bound: *mut T) -> PageEntry<T> {
        // Walking a leaf's nodes is the slow part. It comes first, while readers still get answers.
        let oldest = page.oldest_of_halves(upper_bound, self.oldest_in.as_ref());
        if !self.has_split {
            self.has_split = true;
            self.splits.increment();
        }

        let upper_half = page.split_off(upper_bound, oldest, &self.key_of);
        PageEntry { item: upper_half.item(0), child: self.allocate(upper_half) }
    }

    /// Moves a page to the heap, where it stays until the tree is dropped.
    fn allocate(&mut self, page: Page<T>) -> *mut Page<T> {
        self.new_bytes += page.memory_bytes();
        let page = Box::into_raw(Box::new(page));
        self.pages.push(AtomicPtr::new(page));
        page
    }
}
