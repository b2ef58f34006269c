//! Filters are judged by the reads that reach the file system, and so is `Stats`.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::fs::memory::{Call, MemoryFs};
use crate::proof::harness::history::{Cut, FEW_KEYS, History, Step};
use crate::proof::harness::{STORE, for_each_seed, options};
use crate::{Db, FilterPolicy, PrefixRule, Stats};

const ROWS: u64 = 4000;
const RUNS: u64 = 3;

/// Read calls to tables and value files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Reads {
    calls: u64,
    bytes: u64,
}

/// What some lookups have cost.
#[derive(Debug, PartialEq, Eq)]
struct Cost {
    reads: u64,
    filter_checks: u64,
    filter_skips: u64,
}

#[derive(Default)]
struct Meter(Mutex<Reads>);

impl Meter {
    fn on(fs: &MemoryFs) -> Arc<Self> {
        let meter = Arc::<Self>::default();
        let counting = meter.clone();
        fs.watch(move |call, path, _| {
            if let Call::Read { bytes } = call
                && (path.ends_with(".sst") || path.ends_with(".val"))
            {
                let mut reads = counting.0.lock();
                reads.calls += 1;
                reads.bytes += bytes as u64;
            }
            None
        });
        meter
    }

    fn read(&self) -> Reads {
        *self.0.lock()
    }

    fn during(&self, db: &Db, work: impl FnOnce()) -> Cost {
        let before = db.stats();
        let calls_before = self.read().calls;
        work();
        let after = db.stats();

        let reads = self.read().calls - calls_before;
        assert_eq!(after.disk_reads - before.disk_reads, reads);
        Cost {
            reads,
            filter_checks: after.filter_checks - before.filter_checks,
            filter_skips: after.filter_skips - before.filter_skips,
        }
    }
}

fn all_reads(stats: &Stats) -> Reads {
    Reads {
        calls: stats.disk_reads
            + stats.filter_load_reads
            + stats.filter_move_reads
            + stats.upkeep_reads,
        bytes: stats.disk_read_bytes
            + stats.filter_load_bytes
            + stats.filter_move_bytes
            + stats.upkeep_read_bytes,
    }
}

/// Sorted runs that each span all keys. Only even rows exist.
fn store(policy: FilterPolicy) -> (Db, Arc<Meter>) {
    let fs = MemoryFs::default();
    let meter = Meter::on(&fs);
    let db = options(&fs).memtable_bytes(1 << 20).filter(policy).open(STORE).unwrap();
    for run in 0..RUNS {
        for row in 0..=ROWS {
            db.put(format!("{:05}/{run}", 2 * row), "value").unwrap();
        }
        db.flush().unwrap();
    }
    (db, meter)
}

fn absent_rows() -> impl Iterator<Item = String> {
    (0..ROWS).map(|row| format!("{:05}/", 2 * row + 1))
}

fn look_up_absent_keys(db: &Db) {
    for key in absent_rows() {
        assert_eq!(db.get(key).unwrap(), None);
    }
}

fn scan_absent_rows(db: &Db) {
    for row in absent_rows() {
        assert!(db.prefix(row).next().is_none());
    }
}

#[test]
fn a_filter_keeps_absent_keys_and_rows_off_the_disk() {
    let (db, meter) = store(FilterPolicy::none());
    let unfiltered = Cost { reads: ROWS * RUNS, filter_checks: 0, filter_skips: 0 };
    assert_eq!(meter.during(&db, || look_up_absent_keys(&db)), unfiltered);

    for kind in [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon] {
        let (db, meter) = store(kind(10.0).uniform().prefix_rule(PrefixRule::Delimiter(b'/')));
        let Cost { reads, filter_checks: checks, filter_skips: skips } =
            meter.during(&db, || look_up_absent_keys(&db));
        assert_eq!(checks, ROWS * RUNS);
        assert_eq!(reads, checks - skips);
        assert_eq!(db.stats().false_positives, reads);
        assert!((1..checks / 50).contains(&reads), "{reads} reads");

        let keys: Vec<_> = absent_rows().collect();
        let get_many = || assert!(db.get_many(&keys).unwrap().iter().all(Option::is_none));
        assert!(meter.during(&db, get_many).reads <= reads);
        assert!(meter.during(&db, || scan_absent_rows(&db)).reads < checks / 50);

        // With no filter in memory every table is read, and no lookup loads one.
        db.set_filter_memory_bytes(0).unwrap();
        assert_eq!(meter.during(&db, || look_up_absent_keys(&db)).reads, ROWS * RUNS);
        db.set_filter_memory_bytes(1 << 20).unwrap();
        assert!(meter.during(&db, || look_up_absent_keys(&db)).reads <= reads);
        assert_eq!(all_reads(&db.stats()), meter.read());
    }
}

#[test]
fn stats_count_every_read_of_a_table() {
    for_each_seed(8, "reads", |rng| {
        let mut history = History::new(Cut::blank(FEW_KEYS), rng);
        let meter = Meter::on(&history.fs);
        history.open().unwrap();
        for _ in 0..100 {
            let step = history.pick();
            let db = history.db().clone();
            history.take(if step == Step::Reopen { Step::Settle } else { step }).unwrap();
            history.check(&db);
            assert_eq!(all_reads(&db.stats()), meter.read());
        }
        meter.read().calls as usize
    });
}
