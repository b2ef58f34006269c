//! Filters are judged by the reads that reach the file system, and so is `Stats`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use super::history::{Cut, FEW_KEYS, History, Step};
use super::{STORE, for_each_seed, options};
use crate::fs::memory::{Call, MemoryFs};
use crate::{Db, FilterPolicy, PrefixRule, Stats};

const ROWS: u64 = 4000;
const RUNS: u64 = 3;

/// The read calls to table files, and their bytes.
#[derive(Default)]
struct Meter([AtomicU64; 2]);

impl Meter {
    fn on(fs: &MemoryFs) -> Arc<Self> {
        let meter = Arc::<Self>::default();
        let counting = meter.clone();
        fs.watch(move |call, path, _| {
            if let (Call::Read { bytes }, true) =
                (call, path.ends_with(".sst") || path.ends_with(".val"))
            {
                counting.0[0].fetch_add(1, SeqCst);
                counting.0[1].fetch_add(bytes as u64, SeqCst);
            }
            None
        });
        meter
    }

    fn read(&self) -> [u64; 2] {
        self.0.each_ref().map(|count| count.load(SeqCst))
    }

    /// The reads that `work` causes, and what `Stats` counts meanwhile as checks and skips.
    fn during(&self, db: &Db, work: impl FnOnce()) -> [u64; 3] {
        let (before, reads_before) = (db.stats(), self.read()[0]);
        work();
        let (after, reads) = (db.stats(), self.read()[0] - reads_before);
        assert_eq!(after.disk_reads - before.disk_reads, reads);
        [
            reads,
            after.filter_checks - before.filter_checks,
            after.filter_skips - before.filter_skips,
        ]
    }
}

fn all_reads(stats: &Stats) -> [u64; 2] {
    [
        stats.disk_reads + stats.filter_load_reads + stats.filter_move_reads + stats.upkeep_reads,
        stats.disk_read_bytes
            + stats.filter_load_bytes
            + stats.filter_move_bytes
            + stats.upkeep_read_bytes,
    ]
}

/// Sorted runs that each span all keys. Only even rows exist.
fn store(policy: FilterPolicy) -> (Db, Arc<Meter>) {
    let fs = MemoryFs::default();
    let meter = Meter::on(&fs);
    let db = options(&fs).memtable_bytes(1 << 20).filter(policy).open(STORE).unwrap();
    for run in 0..RUNS {
        (0..=ROWS).for_each(|row| db.put(format!("{:05}/{run}", 2 * row), "value").unwrap());
        db.flush().unwrap();
    }
    (db, meter)
}

fn absent_rows() -> impl Iterator<Item = String> {
    (0..ROWS).map(|row| format!("{:05}/", 2 * row + 1))
}

fn look_up_absent_keys(db: &Db) {
    absent_rows().for_each(|key| assert_eq!(db.get(key).unwrap(), None));
}

#[test]
fn a_filter_keeps_absent_keys_and_rows_off_the_disk() {
    let (db, meter) = store(FilterPolicy::none());
    assert_eq!(meter.during(&db, || look_up_absent_keys(&db)), [ROWS * RUNS, 0, 0]);

    for kind in [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon] {
        let (db, meter) = store(kind(10.0).uniform().prefix_rule(PrefixRule::Delimiter(b'/')));
        let [reads, checks, skips] = meter.during(&db, || look_up_absent_keys(&db));
        assert_eq!((checks, reads), (ROWS * RUNS, checks - skips));
        assert_eq!(db.stats().false_positives, reads);
        assert!((1..checks / 50).contains(&reads), "{reads} reads");

        let keys: Vec<_> = absent_rows().collect();
        assert!(meter.during(&db, || drop(db.get_many(&keys).unwrap()))[0] <= reads);
        let scan = || absent_rows().for_each(|row| assert!(db.prefix(row).next().is_none()));
        assert!(meter.during(&db, scan)[0] < checks / 50);

        // With no filter in memory every table is read, and no lookup loads one.
        db.set_filter_memory_bytes(0).unwrap();
        assert_eq!(meter.during(&db, || look_up_absent_keys(&db))[0], ROWS * RUNS);
        db.set_filter_memory_bytes(1 << 20).unwrap();
        assert!(meter.during(&db, || look_up_absent_keys(&db))[0] <= reads);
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
            let (step, db) = (history.pick(), history.db().clone());
            history.take(if step == Step::Reopen { Step::Settle } else { step }).unwrap();
            history.check(&db);
            assert_eq!(all_reads(&db.stats()), meter.read());
        }
        meter.read()[0] as usize
    });
}
