//! Draws samples from entries as they are written.

use bytes::Bytes;

use super::sample::{Sample, encode};
use crate::base::entry::Entry;
use crate::filter::scramble;

const MAX_SAMPLES: usize = 256;
/// Fewer sampled keys than this say too little about a table.
pub const FEW_KEYS: usize = 64;
const FIRST_STRATUM_BYTES: u64 = 128;
/// About what an entry takes beside its key and its payload.
const ENTRY_OVERHEAD_BYTES: usize = 4;
/// Sampled keys take this share of their table's bytes at most, or so many bytes of a small table.
const BYTES_PER_SAMPLE_BYTE: u64 = 200;
const SMALL_TABLE_SAMPLE_BYTES: u64 = 512;
/// About what a sample takes that repeats the key before it.
const REPEATED_SAMPLE_BYTES: usize = 10;

/// Cuts the bytes into equal strata, and takes the entry at a scrambled place in each. Whenever
/// it has too many, it keeps one of each two, and the strata double.
pub struct Sampler {
    samples: Vec<Sample<Bytes>>,
    stratum_bytes: u64,
    total_bytes: u64,
    /// The entry that holds the byte at this offset is the next sample.
    next_offset: u64,
}

impl Default for Sampler {
    fn default() -> Self {
        let stratum_bytes = FIRST_STRATUM_BYTES;
        Self { samples: Vec::new(), stratum_bytes, total_bytes: 0, next_offset: 0 }
    }
}

impl Sampler {
    /// `value_bytes` are those of a value that the entry only points to.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>, value_bytes: u64) {
        let entry_bytes = ENTRY_OVERHEAD_BYTES + entry.key.len() + entry.payload.len();
        self.total_bytes += entry_bytes as u64 + value_bytes;
        if self.total_bytes > self.next_offset {
            self.take(entry);
        }
    }

    /// A large entry can span several strata, and is then taken for each.
    #[cold]
    fn take(&mut self, entry: Entry<'_>) {
        let sample = Sample::of(entry);
        while self.total_bytes > self.next_offset {
            self.samples.push(sample.clone());
            if self.samples.len() == MAX_SAMPLES {
                self.samples = self.halve(&self.samples);
                self.stratum_bytes *= 2;
            }
            let stratum_start = self.samples.len() as u64 * self.stratum_bytes;
            self.next_offset = stratum_start + scramble(stratum_start) % self.stratum_bytes;
        }
    }

    /// Encodes as many of the samples as the table's size allows.
    ///
    /// Long keys leave room for only a few. Times of death are small, so more of those are kept,
    /// and each is stored with the nearest key that has been kept.
    pub fn finish(self) -> Bytes {
        let max_bytes = self.max_encoded_bytes();
        let with_keys = self.thin_until(|samples| encode(samples).len() <= max_bytes);
        let deaths_differ = self.samples.windows(2).any(|pair| pair[0].death != pair[1].death);
        if with_keys.len() >= FEW_KEYS || !deaths_differ {
            return encode(&with_keys);
        }

        let mut samples =
            self.thin_until(|samples| samples.len() * REPEATED_SAMPLE_BYTES <= max_bytes);
        let count = samples.len();
        if count <= with_keys.len() {
            return encode(&with_keys);
        }
        for (index, sample) in samples.iter_mut().enumerate() {
            sample.key = with_keys[index * with_keys.len() / count].key.clone();
        }
        encode(&samples)
    }

    /// One of the samples, which `seed` chooses.
    pub fn pick(&self, seed: u64) -> Option<Sample<Bytes>> {
        let index = scramble(seed) as usize % self.samples.len().max(1);
        self.samples.get(index).cloned()
    }

    fn max_encoded_bytes(&self) -> usize {
        let of_small_table = SMALL_TABLE_SAMPLE_BYTES.min(self.total_bytes / 8);
        of_small_table.max(self.total_bytes / BYTES_PER_SAMPLE_BYTE) as usize
    }

    /// Halves the samples until they fit, or only two are left.
    fn thin_until(&self, fits: impl Fn(&[Sample<Bytes>]) -> bool) -> Vec<Sample<Bytes>> {
        let mut samples = self.samples.clone();
        while samples.len() > 2 && !fits(&samples) {
            samples = self.halve(&samples);
        }
        samples
    }

    /// One of each two, by a toss. An odd one at the end stays in half of the cases.
    fn halve(&self, samples: &[Sample<Bytes>]) -> Vec<Sample<Bytes>> {
        let mut kept = Vec::new();
        for (index, pair) in samples.chunks(2).enumerate() {
            let toss = scramble(index as u64 + self.total_bytes) >> 63;
            kept.extend(pair.get(toss as usize).cloned());
        }
        kept
    }
}
