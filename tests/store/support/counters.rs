//! Counting a store's work, and a scan's entries.

use skipstone::{Db, Stats};

/// How much `count` grows during `work`.
pub fn growth(db: &Db, count: fn(&Stats) -> u64, work: impl FnOnce()) -> u64 {
    let before = count(&db.stats());
    work();
    count(&db.stats()) - before
}

/// The reads of tables and value files that `work` makes.
pub fn reads(db: &Db, work: impl FnOnce()) -> u64 {
    growth(db, |stats| stats.disk_reads, work)
}

/// The reads that it takes to find none of `keys`.
pub fn wasted_reads(db: &Db, keys: impl Iterator<Item = String>) -> u64 {
    reads(db, || {
        for key in keys {
            assert_eq!(db.get(key).unwrap(), None);
        }
    })
}

/// For scans, on which `Iterator::count` would take an error for an entry.
pub trait CountEntries {
    /// Panics at an error.
    fn count_entries(self) -> usize;
}

impl<T, I: Iterator<Item = skipstone::Result<T>>> CountEntries for I {
    #[track_caller]
    fn count_entries(self) -> usize {
        let mut count = 0;
        for entry in self {
            entry.unwrap();
            count += 1;
        }
        count
    }
}
