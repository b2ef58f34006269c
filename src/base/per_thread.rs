//! A value for each thread, which works while a thread's own destructors run.

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

const WIDTH: usize = u64::BITS as usize;
/// Shared by threads that are ending, and by any beyond the first 4,095 alive.
const SHARED: usize = 0;
const UNASSIGNED: usize = usize::MAX;

/// A bit for each number that a thread has. There is no lock for a fork to copy while it is held.
static TAKEN: [AtomicU64; WIDTH] = [const { AtomicU64::new(0) }; WIDTH];

thread_local! {
    static NUMBER: Cell<usize> = const { Cell::new(UNASSIGNED) };
    static LEASE: Lease = Lease::take();
}

struct Lease(usize);

impl Lease {
    fn take() -> Self {
        let claim = |&number: &usize| {
            let (word, bit) = (&TAKEN[number / WIDTH], 1 << (number % WIDTH));
            word.load(Acquire) & bit == 0 && word.fetch_or(bit, AcqRel) & bit == 0
        };
        Self((1..WIDTH * WIDTH).find(claim).unwrap_or(SHARED))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        NUMBER.set(SHARED);
        TAKEN[self.0 / WIDTH].fetch_and(!(1 << (self.0 % WIDTH)), Release);
    }
}

#[cold]
fn assign() -> usize {
    NUMBER.set(LEASE.try_with(|lease| lease.0).unwrap_or(SHARED));
    NUMBER.get()
}

type Row<T> = [OnceLock<Box<T>>; WIDTH];

/// A thread that ends leaves its value to a later one.
pub struct PerThread<T>(Row<Row<T>>);

impl<T> Default for PerThread<T> {
    fn default() -> Self {
        Self([const { OnceLock::new() }; WIDTH])
    }
}

impl<T: Default> PerThread<T> {
    #[inline]
    pub fn local(&self) -> &T {
        let number =
            Some(NUMBER.get()).filter(|&number| number != UNASSIGNED).unwrap_or_else(assign);
        let new_row = || Box::new([const { OnceLock::new() }; WIDTH]);
        self.0[number / WIDTH % WIDTH].get_or_init(new_row)[number % WIDTH]
            .get_or_init(Box::default)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let cells = self.0.iter().filter_map(OnceLock::get).flat_map(|row| row.iter());
        cells.filter_map(|cell| cell.get().map(|value| &**value))
    }
}
