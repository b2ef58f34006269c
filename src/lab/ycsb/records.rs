//! Which records exist, and which of them a client asks for.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;
use rand::RngExt;

use super::workload::Workload;
use crate::Result;
use crate::lab::data::{Chooser, Random, ZipfRanks};

/// In workload E, YCSB leaves room for twice the inserts that it expects: 2 × 5% of operations.
const OPERATIONS_PER_SPARE_RECORD: u64 = 10;
/// YCSB draws until it meets a record, which takes hours if nout_of_order all are yet to be inserted.
const MAX_DRAWS: usize = 100;

/// The numbers of the records, which all clients share. Every record below `readable` is stored.
pub struct RecordNumbers {
    /// The number that the next insert takes.
    next: AtomicU64,
    readable: AtomicU64,
    /// Those that are stored while a lower one is still being inserted.
    out_of_order: Mutex<BTreeSet<u64>>,
}

impl RecordNumbers {
    pub fn new(loaded: u64) -> Self {
        Self { next: loaded.into(), readable: loaded.into(), out_of_order: Mutex::default() }
    }

    /// The number of a new record.
    pub fn claim(&self) -> u64 {
        self.next.fetch_add(1, Relaxed)
    }

    /// Notes that a claimed record is stored.
    pub fn acknowledge(&self, number: u64) {
        let mut out_of_order = self.out_of_order.lock();
        out_of_order.insert(number);

        while out_of_order.remove(&self.readable()) {
            self.readable.fetch_add(1, Release);
        }
    }

    fn readable(&self) -> u64 {
        self.readable.load(Acquire)
    }
}

/// YCSB's request distributions.
pub enum RequestDistribution {
    /// Over more numbers than there are records, so that inserts do not change which are popular.
    Zipfian(Chooser),
    /// The newest record is the most popular, and the ranks grow with the records.
    Latest(ZipfRanks),
}

impl RequestDistribution {
    pub fn new(workload: Workload, loaded: u64, operations: u64, seed: u64) -> Result<Self> {
        let spare = match workload {
            Workload::D => return Ok(Self::Latest(ZipfRanks::new(loaded))),
            Workload::E => operations / OPERATIONS_PER_SPARE_RECORD,
            _ => 0,
        };

        // YCSB's range includes its upper end.
        let chooser = Chooser::scrambled_zipfian(loaded + spare + 1, seed)?;
        Ok(Self::Zipfian(chooser))
    }

    /// The number of a record that is stored.
    pub fn choose(&mut self, records: &RecordNumbers, random: &mut Random) -> u64 {
        let count = records.readable();
        match self {
            Self::Zipfian(chooser) => {
                for _ in 0..MAX_DRAWS {
                    let number = chooser.choose();
                    if number < count {
                        return number;
                    }
                }
                chooser.choose() % count
            }
            Self::Latest(ranks) => {
                ranks.grow_to(count);
                let newest = count - 1;
                newest - ranks.rank(random.random())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn chosen(workload: Workload, records: &RecordNumbers) -> Vec<u64> {
        let mut requests = RequestDistribution::new(workload, 100, 1_000, 1).unwrap();
        let mut random = Random::seed_from_u64(1);
        (0..20_000).map(|_| requests.choose(records, &mut random)).collect()
    }

    #[test]
    fn a_record_is_asked_for_once_it_and_all_before_it_are_stored() {
        let records = RecordNumbers::new(100);
        let first = records.claim();
        let second = records.claim();
        let _unfinished = records.claim();
        let newest_chosen = |workload| chosen(workload, &records).into_iter().max();

        records.acknowledge(second);
        assert_eq!(newest_chosen(Workload::D), Some(99));
        assert_eq!(newest_chosen(Workload::E), Some(99));

        records.acknowledge(first);
        assert_eq!(newest_chosen(Workload::D), Some(101));
        assert_eq!(newest_chosen(Workload::E), Some(101));
    }

    #[test]
    fn the_latest_record_is_the_most_popular_and_the_first_stays_within_reach() {
        let records = RecordNumbers::new(100);
        for _ in 0..100 {
            records.acknowledge(records.claim());
        }

        let chosen = chosen(Workload::D, &records);
        let times = |record| chosen.iter().filter(|&&number| number == record).count() as f64;
        assert!((1.8..2.2).contains(&(times(199) / times(198))));
        assert!(times(0) > 0.0);
    }
}
