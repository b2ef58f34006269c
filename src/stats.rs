//! What a store has done and what it holds.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use thread_local::ThreadLocal;

/// Declares each figure once, as a field of `Stats` and, if it is counted, of `Counters`.
macro_rules! figures {
    (
        counted { $($(#[$counted_doc:meta])* $counted:ident,)* }
        current { $($(#[$current_doc:meta])* $current:ident,)* }
    ) => {
        /// Counts since the store was opened, and its size now.
        ///
        /// A snapshot's and an iterator's reads count towards the store they came from.
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Stats {
            $($(#[$counted_doc])* pub $counted: u64,)*
            $($(#[$current_doc])* pub $current: u64,)*
        }

        /// One thread's counts, on cache lines of their own.
        #[derive(Default)]
        #[repr(align(128))]
        pub struct Counters {
            $(pub $counted: Counter,)*
            /// Lookups so far, which picks those that are sampled.
            pub lookups: Counter,
        }

        impl Tally {
            pub fn totals(&self) -> Stats {
                let mut stats = Stats::default();
                for counters in self.0.iter() {
                    $(stats.$counted += counters.$counted.get();)*
                }
                stats
            }
        }
    };
}

figures! {
    counted {
        /// Filters asked. A table ruled out by its key range is not counted.
        filter_checks,
        /// Filters that said "absent": each is a table left unread.
        filter_skips,
        /// Filters that said "maybe" where the table had no such key or row.
        false_positives,
        /// Range filters asked. A table whose key range settles the question is not counted.
        range_filter_checks,
        /// Range filters that said "empty": each is a table left unread.
        range_filter_skips,
        /// Range filters that said "maybe" where the table had no key in the range.
        range_filter_false_positives,
        /// False positives of any filter that were remembered, and so cost no read.
        false_positive_cache_hits,
        /// Read calls sent to table files on behalf of lookups and scans.
        disk_reads,
        /// The bytes that `disk_reads` asked for.
        disk_read_bytes,
        /// Blocks served from the block cache.
        cache_hits,
        /// Read calls that loaded the filter of a table just opened or written.
        filter_load_reads,
        /// The bytes that `filter_load_reads` asked for.
        filter_load_bytes,
        /// Read calls that moved filter memory to a table already in use.
        filter_move_reads,
        /// The bytes that `filter_move_reads` asked for.
        filter_move_bytes,
        /// All other read calls sent to table files: for indexes, compactions and checks.
        upkeep_reads,
        /// The bytes that `upkeep_reads` asked for.
        upkeep_read_bytes,
        /// Bytes written to the log.
        log_bytes_written,
        /// Times the log was synced. Concurrent callers share one.
        log_syncs,
        /// Bytes written to tables, by flushes, compactions and bulk loads.
        table_bytes_written,
        /// Memtables written out as tables.
        flushes,
        /// Compactions finished.
        compactions,
        /// Writes that had to wait for a flush or a compaction.
        write_stalls,
    }
    current {
        /// Bytes of memory that the live tables' filters take, range filters included.
        filter_bytes,
        /// Bytes of memory that the live tables' indexes, dictionaries and range deletions take.
        index_bytes,
        /// Bytes of memory that the memtables take.
        memtable_bytes,
        /// Bytes of memory that the block cache takes.
        cache_bytes,
        /// Live tables.
        tables,
        /// Entries in all live tables, with tombstones and values that have been overwritten.
        table_entries,
        /// Bytes of disk that the live tables take.
        table_bytes,
        /// Sorted runs: the most tables that one lookup can ask.
        sorted_runs,
    }
}

/// A count that only one thread changes, so adding needs no locked instruction.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The counts of all threads.
#[derive(Default)]
pub struct Tally(ThreadLocal<Counters>);

impl Tally {
    /// The calling thread's counters. They must not be handed to another thread.
    #[inline]
    pub fn local(&self) -> &Counters {
        self.0.get_or_default()
    }
}
