//! The samples of an open table.

use bytes::Bytes;

use super::sample::{self, NEVER, Sample, TOMBSTONE_DEATH};
use super::sampler::Sampler;
use crate::base::entry::Time;
use crate::base::error::{Malformed, Result};
use crate::scan::{Cursor, Scan};
use crate::table::TableReader;

/// How many blocks are read of a table that was written without samples.
const DRAWN_BLOCKS: u64 = 32;

#[derive(Default)]
pub struct Samples {
    encoded: Bytes,
    count: usize,
    distinct_keys: usize,
    /// Of the samples that ever die by themselves, in order.
    deaths: Box<[Time]>,
}

impl Samples {
    pub fn decode(encoded: Bytes) -> Result<Self, Malformed> {
        let mut count = 0;
        let mut distinct_keys = 0;
        let mut previous_key = Vec::new();
        let mut deaths = Vec::new();
        sample::decode(&encoded, |sample| {
            if count == 0 || sample.key != previous_key {
                distinct_keys += 1;
                sample.key.clone_into(&mut previous_key);
            }
            count += 1;
            if sample.death != NEVER {
                deaths.push(sample.death);
            }
        })?;

        deaths.sort_unstable();
        Ok(Self { encoded, count, distinct_keys, deaths: deaths.into() })
    }

    /// Reads samples from a table of format version 1. `cursor` makes a cursor over that table.
    pub fn draw<C: Cursor>(reader: &TableReader, cursor: impl Fn(Scan) -> C) -> Result<Self> {
        let index = reader.index();
        if index.blocks() == 0 {
            return Ok(Self::default());
        }

        let mut samples = Vec::new();
        let mut block = 0;
        for draw in 0..DRAWN_BLOCKS {
            // Each comes from the block in the middle of an equal share of the bytes.
            let offset = index.data_bytes() * (2 * draw + 1) / (2 * DRAWN_BLOCKS);
            while block + 1 < index.blocks() && index.extent(block..block + 1).end <= offset {
                block += 1;
            }

            let scan = Scan { range: index.keys_of(block), ..Scan::BACKGROUND };
            let sampler = sample_all(cursor(scan.clone()), &scan)?;
            samples.extend(sampler.pick(draw + 1));
        }
        Ok(Self::decode(sample::encode(&samples)).unwrap_or_default())
    }

    pub fn len(&self) -> usize {
        self.count
    }

    /// Neighbouring samples share a key if their entry is large, or if keys are long.
    pub fn distinct_keys(&self) -> usize {
        self.distinct_keys
    }

    /// The share of the bytes that is tombstones, or has expired by `now`.
    pub fn dead_share(&self, now: Time) -> f64 {
        self.count_dead(now) as f64 / self.count.max(1) as f64
    }

    pub fn tombstone_share(&self) -> f64 {
        self.dead_share(TOMBSTONE_DEATH)
    }

    /// The times after `now` at which a sample expires, in order.
    pub fn deaths_after(&self, now: Time) -> &[Time] {
        &self.deaths[self.count_dead(now)..]
    }

    /// Gives `visit` each sample, in the order of the keys.
    pub fn for_each(&self, visit: impl FnMut(Sample<&[u8]>)) {
        // These bytes have been decoded before, so this cannot fail.
        let _ = sample::decode(&self.encoded, visit);
    }

    pub fn memory_bytes(&self) -> usize {
        self.encoded.len() + size_of_val(&*self.deaths)
    }

    fn count_dead(&self, now: Time) -> usize {
        self.deaths.partition_point(|&death| death <= now)
    }
}

/// Samples what `cursor` yields for `scan`.
fn sample_all(mut cursor: impl Cursor, scan: &Scan) -> Result<Sampler> {
    let mut sampler = Sampler::default();
    let mut position = cursor.seek(scan.origin())?;
    while position.is_some()
        && let Some(entry) = cursor.entry()
    {
        sampler.add(entry, 0);
        position = cursor.advance()?;
    }
    Ok(sampler)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::entry::Entry;

    #[test]
    fn a_rare_large_value_is_sampled_by_its_bytes_whatever_its_period() {
        for period in [64, 1000, 1024, 4096] {
            let mut sampler = Sampler::default();
            for number in 0..200_000u32 {
                // The tombstones stand for the large values, which are half of all bytes.
                let key = number.to_be_bytes();
                match number % period {
                    0 => sampler.add(Entry::tombstone(&key), u64::from(period) * 28),
                    _ => sampler.add(Entry::value(&key, &[0; 20]), 0),
                }
            }
            let share = Samples::decode(sampler.finish()).unwrap().tombstone_share();
            assert!((0.38..0.62).contains(&share), "{share} at a period of {period}");
        }
    }

    #[test]
    fn long_keys_are_thinned_and_their_deaths_are_not() {
        let mut sampler = Sampler::default();
        for number in 0..200u8 {
            let key = [number; 4000];
            let entry = if number < 60 { Entry::tombstone(&key) } else { Entry::value(&key, b"") };
            sampler.add(entry, 0);
        }

        let samples = Samples::decode(sampler.finish()).unwrap();
        assert!(samples.distinct_keys() <= 2);
        assert!(samples.memory_bytes() < 10_000);
        assert!((0.28..0.32).contains(&samples.tombstone_share()));
    }
}
