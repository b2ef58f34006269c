//! Which records exist, and which of them a client asks for.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;
use rand::RngExt;

use super::Workload;
use crate::Result;
use crate::lab::Chooser;
use crate::lab::chooser::Random;
use crate::lab::zipf::Ranks;

/// In workload E, YCSB leaves room for twice the inserts that it expects: 2 × 5% of operations.
const OPERATIONS_PER_SPARE_RECORD: u64 = 10;
/// YCSB draws until it meets a record, which takes hours if nearly all are yet to be inserted.
const MAX_DRAWS: usize = 100;

/// The numbers of the records, which all clients share. Every record below `readable` is stored.
pub struct Records {
    next: AtomicU64,
    readable: AtomicU64,
    /// Those that are stored while a lower one is still being inserted.
    early: Mutex<BTreeSet<u64>>,
}

impl Records {
    pub fn new(loaded: u64) -> Self {
        Self { next: loaded.into(), readable: loaded.into(), early: Mutex::default() }
    }

    /// The number of a new record.
    pub fn claim(&self) -> u64 {
        self.next.fetch_add(1, Relaxed)
    }

    /// Tells that a claimed record is stored.
    pub fn acknowledge(&self, number: u64) {
        let mut early = self.early.lock();
        early.insert(number);
        while early.remove(&self.readable()) {
            self.readable.fetch_add(1, Release);
        }
    }

    fn readable(&self) -> u64 {
        self.readable.load(Acquire)
    }
}

/// YCSB's request distributions.
pub enum Requests {
    /// Over more numbers than there are records, so that inserts do not change which are popular.
    Zipfian(Chooser),
    /// The newest record is the most popular, and the ranks grow with the records.
    Latest(Ranks),
}

impl Requests {
    pub fn new(workload: Workload, loaded: u64, operations: u64, seed: u64) -> Result<Self> {
        let spare = match workload {
            Workload::D => return Ok(Self::Latest(Ranks::new(loaded))),
            Workload::E => operations / OPERATIONS_PER_SPARE_RECORD,
            _ => 0,
        };
        // YCSB's range includes its upper end.
        Chooser::scrambled_zipfian(loaded + spare + 1, seed).map(Self::Zipfian)
    }

    /// The number of a record that is stored.
    pub fn choose(&mut self, records: &Records, random: &mut Random) -> u64 {
        let count = records.readable();
        match self {
            Self::Zipfian(chooser) => {
                let stored = chooser.take(MAX_DRAWS).find(|&number| number < count);
                stored.unwrap_or_else(|| chooser.choose() % count)
            }
            Self::Latest(ranks) => {
                ranks.grow_to(count);
                count - 1 - ranks.rank(random.random())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn chosen(workload: Workload, records: &Records) -> Vec<u64> {
        let mut requests = Requests::new(workload, 100, 1_000, 1).unwrap();
        let mut random = Random::seed_from_u64(1);
        (0..20_000).map(|_| requests.choose(records, &mut random)).collect()
    }

    #[test]
    fn a_record_is_asked_for_once_it_and_all_before_it_are_stored() {
        let records = Records::new(100);
        let [first, second, _unfinished] = [(); 3].map(|()| records.claim());
        let newest = || [Workload::D, Workload::E].map(|of| chosen(of, &records).into_iter().max());
        records.acknowledge(second);
        assert_eq!(newest(), [Some(99); 2]);
        records.acknowledge(first);
        assert_eq!(newest(), [Some(101); 2]);
    }

    #[test]
    fn the_latest_record_is_the_most_popular_and_the_first_stays_within_reach() {
        let records = Records::new(100);
        (0..100).for_each(|_| records.acknowledge(records.claim()));
        let chosen = chosen(Workload::D, &records);
        let times = |record| chosen.iter().filter(|&&number| number == record).count() as f64;
        assert!((1.8..2.2).contains(&(times(199) / times(198))) && times(0) > 0.0);
    }
}
