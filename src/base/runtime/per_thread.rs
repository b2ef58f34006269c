//! A value for each thread, which can be used even while that thread's own destructors run.
//!
//! Each live thread has a small id, which is its index into every [`PerThread`]. A thread gives its
//! id back when it ends, so the ids stay few however many threads come and go.

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

/// Ids are arranged in pages of so many, and there are as many pages.
const PAGE_LEN: usize = u64::BITS as usize;
const ID_COUNT: usize = PAGE_LEN * PAGE_LEN;
/// The id of threads that are ending, and of any beyond the first 4,095 alive.
const SHARED_ID: usize = 0;
const NO_ID: usize = usize::MAX;

/// A bit for each id that a thread has. There is no lock for a fork to copy while it is held.
static TAKEN_IDS: [AtomicU64; PAGE_LEN] = [const { AtomicU64::new(0) }; PAGE_LEN];

thread_local! {
    /// It has no destructor, so it can be read for as long as the thread runs.
    static THREAD_ID: Cell<usize> = const { Cell::new(NO_ID) };
    static ID_GUARD: IdGuard = IdGuard::claim();
}

/// Gives a thread's id back when the thread ends.
struct IdGuard {
    id: usize,
}

impl IdGuard {
    /// Takes the lowest id that is free.
    fn claim() -> Self {
        for id in SHARED_ID + 1..ID_COUNT {
            let word = &TAKEN_IDS[id / PAGE_LEN];
            let bit = 1 << (id % PAGE_LEN);
            if word.load(Acquire) & bit != 0 {
                continue;
            }

            // Another thread may have taken it since.
            let was_free = word.fetch_or(bit, AcqRel) & bit == 0;
            if was_free {
                return Self { id };
            }
        }
        Self { id: SHARED_ID }
    }
}

impl Drop for IdGuard {
    fn drop(&mut self) {
        THREAD_ID.set(SHARED_ID);

        let bit = 1 << (self.id % PAGE_LEN);
        TAKEN_IDS[self.id / PAGE_LEN].fetch_and(!bit, Release);
    }
}

#[inline]
fn thread_id() -> usize {
    match THREAD_ID.get() {
        NO_ID => assign_thread_id(),
        id => id,
    }
}

#[cold]
fn assign_thread_id() -> usize {
    // A thread that is ending may no longer be able to have a guard.
    let id = ID_GUARD.try_with(|guard| guard.id).unwrap_or(SHARED_ID);
    THREAD_ID.set(id);
    id
}

/// Each element is allocated when it is first used.
type Page<T> = [OnceLock<Box<T>>; PAGE_LEN];

fn empty_page<T>() -> Page<T> {
    [const { OnceLock::new() }; PAGE_LEN]
}

/// A thread that ends leaves its value to a later one.
pub struct PerThread<T> {
    pages: Page<Page<T>>,
}

impl<T> Default for PerThread<T> {
    fn default() -> Self {
        Self { pages: empty_page() }
    }
}

impl<T: Default> PerThread<T> {
    /// The calling thread's value.
    #[inline]
    pub fn local(&self) -> &T {
        let id = thread_id();
        // The remainder changes no index, but spares a bounds check.
        let page = self.pages[id / PAGE_LEN % PAGE_LEN].get_or_init(|| Box::new(empty_page()));
        page[id % PAGE_LEN].get_or_init(Box::default)
    }

    /// The values of all threads, with those that have ended.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let pages = self.pages.iter().filter_map(OnceLock::get);
        let cells = pages.flat_map(|page| page.iter());
        cells.filter_map(OnceLock::get).map(Box::as_ref)
    }
}
