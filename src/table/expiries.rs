//! When a new table's bytes expire, kept in bounded memory.

use crate::entry::Time;

const MAX_POINTS: usize = 2048;
/// A summary merges neighbours up to one such share of the bytes, and keeps the later time. Over
/// a large table that adds up to a few percent of the bytes.
const SUMMARY_SHARES: u64 = 512;

#[derive(Default)]
pub struct Expiries {
    /// So many bytes expire at this time, or a little before.
    points: Vec<(Time, u64)>,
    bytes: u64,
}

impl Expiries {
    #[inline]
    pub fn add(&mut self, time: Time, bytes: u64) {
        if self.points.len() == MAX_POINTS {
            self.summarize();
        }
        self.points.push((time, bytes));
        self.bytes += bytes;
    }

    /// A time by which so many bytes have expired, if they ever do.
    pub fn time_of(&mut self, wanted_bytes: u64) -> Option<Time> {
        self.points.sort_unstable();
        let mut expired = 0;
        self.points.iter().find_map(|&(time, bytes)| {
            expired += bytes;
            (expired >= wanted_bytes).then_some(time)
        })
    }

    /// Leaves at most two points for each share, since any two neighbours then exceed one.
    #[cold]
    fn summarize(&mut self) {
        let share = self.bytes.div_ceil(SUMMARY_SHARES);
        self.points.sort_unstable();
        self.points.dedup_by(|later, kept| {
            let merges = later.0 == kept.0 || kept.1 + later.1 <= share;
            if merges {
                *kept = (later.0, kept.1 + later.1);
            }
            merges
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sieve::scramble;

    #[test]
    fn the_median_is_never_early_and_barely_late() {
        const COUNT: u64 = 200_000;
        for time in [|n| n, |n| COUNT - n, |n| scramble(n) % COUNT] {
            let (mut expiries, mut times) =
                (Expiries::default(), Vec::from_iter((0..COUNT).map(time)));
            times.iter().for_each(|&time| expiries.add(time, 1));
            times.sort_unstable();
            let late = expiries.time_of(COUNT / 2).unwrap() - times[COUNT as usize / 2 - 1];
            assert!(late < COUNT / 25 && expiries.points.capacity() <= MAX_POINTS, "{late}");
            assert_eq!(expiries.time_of(COUNT + 1), None);
        }
    }
}
