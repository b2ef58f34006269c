//! What a store has done and what it holds.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::base::runtime::per_thread::PerThread;

/// Declares each figure once, as a field of `Stats` and, if it is counted, of `Counters`.
macro_rules! declare_stats {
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
            /// Lookups so far. This count decides which lookups are sampled.
            pub lookups: Counter,
        }

        impl PerThreadCounters {
            pub fn add_to(&self, stats: &mut Stats) {
                for counters in self.0.iter() {
                    $(stats.$counted += counters.$counted.get();)*
                }
            }
        }
    };
}

declare_stats! {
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
        /// Read calls sent to tables and value files on behalf of lookups and scans.
        disk_reads,
        /// The bytes that `disk_reads` asked for.
        disk_read_bytes,
        /// Those of `disk_reads` that fetched a large value from a file of its own.
        value_reads,
        /// Blocks and large values served from the block cache.
        cache_hits,
        /// Deleted and expired entries that scans had to step over, each jump over many counting once.
        dead_entries_passed,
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
        /// Bytes written to the logs, without the few that open each one.
        log_bytes_written,
        /// Times the log was synced. Concurrent callers share one.
        log_syncs,
        /// Bytes written to tables, by flushes, compactions and bulk loads.
        table_bytes_written,
        /// Bytes written to files of large values.
        value_bytes_written,
        /// Memtables written out as tables.
        flushes,
        /// Steps of compaction, each of which is committed on its own.
        compactions,
        /// Writes that were slowed down, or had to wait for a flush, a compaction or a bulk load.
        write_stalls,
        /// The microseconds that `write_stalls` took in all.
        write_stall_micros,
        /// Transactions that failed with a conflict, those that were then run again included.
        conflicts,
    }
    current {
        /// Bytes of memory that the live tables' filters take, range filters included.
        filter_bytes,
        /// Bytes of memory that the live tables' indexes, dictionaries, samples and range deletions take.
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
        /// Live files of large values.
        value_files,
        /// Bytes of disk that `value_files` take.
        value_file_bytes,
        /// Sorted runs: the most tables that one lookup can ask.
        sorted_runs,
        /// Requests sent to the object store of a backup that is read in place, from its opening on
        /// and with retries. They are counted for the store, and not for each keyspace.
        remote_requests,
        /// The bytes that `remote_requests` fetched.
        remote_bytes,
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
pub struct PerThreadCounters(PerThread<Counters>);

impl PerThreadCounters {
    /// The calling thread's counters. They must not be handed to another thread.
    #[inline]
    pub fn local(&self) -> &Counters {
        self.0.local()
    }
}
