//! A B-tree of pointers into a sorted list, which says where to start walking it.
//!
//! The writer changes pages in place, and readers take no lock. So a reader can see a page half
//! changed and get a poor answer, but every pointer that it gets is one that was inserted. The
//! list checks the answer, and that is all the agreement that the two need.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;

use super::shortcut_page::{Page, PageEntry};

/// The tree never follows its pointers, which it calls *items*. Callers compare them for it.
pub struct Shortcuts<T> {
    root: AtomicPtr<Page<T>>,
    /// Every page, to be freed with the tree. The lock also keeps writers apart.
    pages: Mutex<Vec<AtomicPtr<Page<T>>>>,
}

impl<T> Default for Shortcuts<T> {
    fn default() -> Self {
        Self { root: AtomicPtr::default(), pages: Mutex::default() }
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
    /// `key_of` must give the empty key for null.
    pub fn insert<'k>(
        &self,
        item: *mut T,
        precedes: impl Fn(*mut T) -> bool,
        key_of: impl Fn(*mut T) -> &'k [u8],
    ) -> usize {
        let mut pages = self.pages.lock();
        let mut insertion = Insertion { item, precedes, key_of, pages: &mut pages, new_bytes: 0 };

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
struct Insertion<'a, T, Precedes, KeyOf> {
    item: *mut T,
    precedes: Precedes,
    key_of: KeyOf,
    pages: &'a mut Vec<AtomicPtr<Page<T>>>,
    /// The memory of the pages that this insertion has made.
    new_bytes: usize,
}

impl<'k, T, Precedes, KeyOf> Insertion<'_, T, Precedes, KeyOf>
where
    Precedes: Fn(*mut T) -> bool,
    KeyOf: Fn(*mut T) -> &'k [u8],
{
    /// Inserts the item into `page`, or into a page below it. `upper_bound` is the first item after
    /// `page`, or null. If `page` splits, this returns the entry that its parent must add.
    fn insert_into(&mut self, page: &Page<T>, upper_bound: *mut T) -> Option<PageEntry<T>> {
        let key = (self.key_of)(self.item);
        let index = page.search(Some(key), &self.precedes, &mut ptr::null_mut());
        let next = index + 1;

        // A leaf takes the item itself. An inner page changes only if its child splits.
        let entry = match page.child(index) {
            None => PageEntry { item: self.item, child: ptr::null_mut() },
            Some(child) => {
                let child_bound = if next < page.len() { page.item(next) } else { upper_bound };
                self.insert_into(child, child_bound)?
            }
        };
        let entry_key = (self.key_of)(entry.item);
        page.insert(next, entry, entry_key);
        if !page.is_full() {
            return None;
        }

        let upper_half = page.split_off(upper_bound, &self.key_of);
        Some(PageEntry { item: upper_half.item(0), child: self.allocate(upper_half) })
    }

    /// Moves a page to the heap, where it stays until the tree is dropped.
    fn allocate(&mut self, page: Page<T>) -> *mut Page<T> {
        self.new_bytes += page.memory_bytes();
        let page = Box::into_raw(Box::new(page));
        self.pages.push(AtomicPtr::new(page));
        page
    }
}
