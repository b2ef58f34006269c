//! A few of a table's keys, each standing for an equal share of its bytes.
//!
//! Asking newer runs about these keys tells how much of the table is dead, in bytes, without
//! reading it. A large value is drawn as often as its size deserves, however rare it is.

use bytes::Bytes;

use crate::base::encoding::{Decoder, Encode};
use crate::base::entry::{Entry, Kind, Time};
use crate::base::error::{Malformed, Result};
use crate::base::key::{MAX_KEY_BYTES, shared_len};
use crate::filter::scramble;
use crate::scan::{Cursor, Scan};
use crate::table::TableReader;

const MAX_SAMPLES: usize = 256;
/// Samples take this share of their table's bytes at most, or so many bytes of a small table.
const BYTES_PER_SAMPLE_BYTE: u64 = 200;
const SMALL_TABLE_SAMPLE_BYTES: u64 = 512;
/// How many blocks are read of a table that was written without samples.
const DRAWN_BLOCKS: u64 = 32;

/// When an entry is dead by itself: from the start if it is a tombstone, and otherwise on expiry.
fn death_of(entry: Entry<'_>) -> Time {
    if entry.kind == Kind::Tombstone { 0 } else { entry.expiry().unwrap_or(Time::MAX) }
}

/// Cuts the bytes into equal strata, and takes the entry at a scrambled place in each. Whenever
/// it has too many, it keeps one of each two, and the strata double.
pub struct Sampler {
    samples: Vec<(Bytes, Time)>,
    stratum_bytes: u64,
    total_bytes: u64,
    next_mark: u64,
}

impl Default for Sampler {
    fn default() -> Self {
        Self { samples: Vec::new(), stratum_bytes: 128, total_bytes: 0, next_mark: 0 }
    }
}

impl Sampler {
    /// `value_bytes` are those of a value that the entry only points to.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>, value_bytes: u64) {
        self.total_bytes += (4 + entry.key.len() + entry.payload.len()) as u64 + value_bytes;
        if self.total_bytes > self.next_mark {
            self.take(entry);
        }
    }

    #[cold]
    fn take(&mut self, entry: Entry<'_>) {
        let key = Bytes::copy_from_slice(entry.key);
        while self.total_bytes > self.next_mark {
            self.samples.push((key.clone(), death_of(entry)));
            if self.samples.len() == MAX_SAMPLES {
                self.halve();
            }
            let start = self.samples.len() as u64 * self.stratum_bytes;
            self.next_mark = start + scramble(start) % self.stratum_bytes;
        }
    }

    fn halve(&mut self) {
        let pick = |(at, pair): (u64, &[(Bytes, Time)])| {
            pair.get((scramble(at + self.total_bytes) >> 63) as usize).cloned()
        };
        self.samples = (0..).zip(self.samples.chunks(2)).filter_map(pick).collect();
        self.stratum_bytes *= 2;
    }

    pub fn finish(mut self) -> Bytes {
        let small = SMALL_TABLE_SAMPLE_BYTES.min(self.total_bytes / 8);
        loop {
            let encoded = encode(&self.samples);
            let fits = encoded.len() as u64 <= small.max(self.total_bytes / BYTES_PER_SAMPLE_BYTE);
            if fits || self.samples.len() <= 2 {
                return encoded;
            }
            self.halve();
        }
    }
}

fn encode(samples: &[(Bytes, Time)]) -> Bytes {
    let (mut out, mut before) = (Vec::new(), &[][..]);
    for (key, death) in samples {
        let shared = shared_len(before, key);
        out.put_varint(shared as u64);
        out.put_string(&key[shared..]);
        out.put_varint(death.wrapping_add(1));
        before = key;
    }
    Bytes::copy_from_slice(&out)
}

pub struct Sample<'a> {
    pub key: &'a [u8],
    pub death: Time,
}

impl Sample<'_> {
    pub fn is_tombstone(&self) -> bool {
        self.death == 0
    }
}

#[derive(Default)]
pub struct Samples {
    encoded: Bytes,
    count: usize,
    /// Of the samples that ever die by themselves, in order.
    deaths: Box<[Time]>,
}

impl Samples {
    pub fn decode(encoded: Bytes) -> Result<Self, Malformed> {
        let (mut count, mut deaths) = (0, Vec::new());
        walk(&encoded, |_, death| {
            count += 1;
            deaths.extend((death != Time::MAX).then_some(death));
        })?;
        deaths.sort_unstable();
        Ok(Self { encoded, count, deaths: deaths.into() })
    }

    /// Reads samples from a table of format version 1. `cursor` makes a cursor over that table.
    pub fn draw<C: Cursor>(reader: &TableReader, cursor: impl Fn(Scan) -> C) -> Result<Self> {
        let (index, mut samples, mut block) = (reader.index(), Vec::new(), 0);
        for draw in (0..DRAWN_BLOCKS).filter(|_| index.blocks() > 0) {
            let offset = index.data_bytes() * (2 * draw + 1) / (2 * DRAWN_BLOCKS);
            while block + 1 < index.blocks() && index.extent(block..block + 1).end <= offset {
                block += 1;
            }
            let scan = Scan { range: index.keys_of(block), ..Scan::BACKGROUND };
            let (mut cursor, mut sampler) = (cursor(scan.clone()), Sampler::default());
            let mut next = cursor.seek(scan.origin())?;
            while let Some(entry) = next.and_then(|_| cursor.entry()) {
                sampler.add(entry, 0);
                next = cursor.advance()?;
            }
            let drawn = scramble(draw + 1) as usize % sampler.samples.len().max(1);
            samples.extend(sampler.samples.into_iter().nth(drawn));
        }
        Ok(Self::decode(encode(&samples)).unwrap_or_default())
    }

    pub fn len(&self) -> usize {
        self.count
    }

    /// The share of the bytes that is tombstones, or has expired by `now`.
    pub fn dead_share(&self, now: Time) -> f64 {
        self.deaths.partition_point(|&death| death <= now) as f64 / self.count.max(1) as f64
    }

    pub fn tombstone_share(&self) -> f64 {
        self.dead_share(0)
    }

    /// The times after `now` at which a sample expires.
    pub fn deaths_after(&self, now: Time) -> &[Time] {
        &self.deaths[self.deaths.partition_point(|&death| death <= now)..]
    }

    /// Gives `visit` each key, and when its entry is dead by itself.
    pub fn for_each(&self, mut visit: impl FnMut(Sample<'_>)) {
        // `decode` has been through these bytes.
        let _ = walk(&self.encoded, |key, death| visit(Sample { key, death }));
    }

    pub fn memory_bytes(&self) -> usize {
        self.encoded.len() + size_of_val(&*self.deaths)
    }
}

fn walk(encoded: &[u8], mut visit: impl FnMut(&[u8], Time)) -> Result<(), Malformed> {
    let (mut input, mut key) = (Decoder::new(encoded), Vec::new());
    while !input.is_empty() {
        let (shared, rest) = (input.length()?, input.string()?);
        if shared > key.len() || shared + rest.len() > MAX_KEY_BYTES {
            return Err(Malformed("a sampled key does not follow from the one before"));
        }
        key.truncate(shared);
        key.extend_from_slice(rest);
        visit(&key, input.varint()?.wrapping_sub(1));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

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
            let share = Samples::decode(sampler.finish()).unwrap().dead_share(0);
            assert!((0.38..0.62).contains(&share), "{share} at a period of {period}");
        }
    }
}
