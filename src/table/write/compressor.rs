//! Turns entries into stored blocks, and chooses how each is compressed.
//!
//! A block with a dictionary is far quicker to read from than one under LZ4, so it is used wherever
//! it is no larger. Now and then a block is compressed both ways, and the blocks after it follow
//! the winner. A dictionary is always the payloads of the block before its first use, so that a
//! table can be read from its start even if its metadata is lost.

use crate::base::encoding::Encode;
use crate::base::entry::Entry;
use crate::filter::scramble;
use crate::storage::Compression;
use crate::table::format::block::{BLOCK_BYTES, Block, BlockBuilder, Dictionary, Encoder};
use crate::table::format::stored_block;

/// How many blocks follow a trial that the dictionary won, and the least and most after a loss.
const BLOCKS_AFTER_WIN: u32 = 32;
const BLOCKS_AFTER_LOSS: (u32, u32) = (4, 256);
/// Once LZ4 has failed on so many blocks in a row, it is tried on one in so many until it succeeds.
const FAILURES_BEFORE_SKIPPING: u64 = 64;
const TRY_ONE_IN: u64 = 4;
/// Dictionaries stay in memory, so a table's first must be a hundredth of what is written, at most.
/// A fuzzer needs small tables that have one.
const BYTES_BEFORE_FIRST: u64 =
    if cfg!(fuzzing) { 1 } else { 100 * Dictionary::MEMORY_BYTES as u64 };
const BYTES_BEFORE_NEXT: u64 = 4 * BYTES_BEFORE_FIRST;

#[derive(Default)]
pub struct BlockCompressor {
    compression: Compression,
    block: BlockBuilder,
    dictionaries: Vec<Dictionary>,
    /// The same, as the metadata stores them.
    samples: Vec<u8>,
    /// For the newest of them.
    encoder: Option<Encoder>,
    /// The payloads of the last block, if the next is to try them as a dictionary.
    sample: Option<Vec<u8>>,
    /// The share of its size to which LZ4 brought the last block that the dictionary won.
    ratio_to_beat: Option<f64>,
    /// Whether the block being built uses the dictionary.
    is_coded: bool,
    until_trial: u32,
    losses: u32,
    /// Blocks since the last that LZ4 shrank.
    unshrunk: u64,
    plain: Vec<u8>,
    coded: Vec<u8>,
}

impl BlockCompressor {
    pub fn new(compression: Compression) -> Self {
        Self { compression, ..Self::default() }
    }

    pub fn block(&self) -> &BlockBuilder {
        &self.block
    }

    /// The table's dictionaries, for its metadata.
    pub fn dictionaries(&self) -> &[u8] {
        &self.samples
    }

    /// `shared` is how many leading bytes the key shares with the one before.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>, shared: usize) {
        if self.block.is_empty() {
            self.is_coded = self.ratio_to_beat.is_some() && entry.payload.len() < BLOCK_BYTES / 2;
        }
        self.block.add(entry, shared, self.encoder.as_ref().filter(|_| self.is_coded));
    }

    /// Appends the block in its stored form, less its checksum. `next_shared` is what its last key
    /// shares with the next, and `written` the size of the table so far.
    pub fn finish_block(&mut self, next_shared: usize, written: u64, out: &mut Vec<u8>) {
        let (start, sample) = (out.len(), self.sample.take());
        self.until_trial = self.until_trial.saturating_sub(1);
        if self.is_coded {
            let plain_bytes = self.block.bytes() as f64;
            self.block.finish(next_shared, self.encoder.as_ref(), &mut self.coded);
            let is_ahead = |ratio| self.coded.len() as f64 <= plain_bytes * ratio * (17.0 / 16.0);
            if self.until_trial > 0 && self.ratio_to_beat.is_some_and(is_ahead) {
                return stored_block::pack(&self.coded, Compression::None, out);
            }
            recode(&mut self.block, &self.coded, &self.dictionaries, None, &mut self.plain);
        } else {
            self.block.finish(next_shared, None, &mut self.plain);
        }
        let is_ordinary = self.plain.len() <= 2 * BLOCK_BYTES;
        // Tries at a fixed interval could miss every block that shrinks, in data with a period.
        let is_skipped = is_ordinary
            && self.unshrunk >= FAILURES_BEFORE_SKIPPING
            && !scramble(self.unshrunk).is_multiple_of(TRY_ONE_IN);
        let compression = if is_skipped { Compression::None } else { self.compression };
        stored_block::pack(&self.plain, compression, out);
        let lz4_bytes = out.len() - start;
        self.unshrunk = if lz4_bytes < self.plain.len() { 0 } else { self.unshrunk + 1 };
        let is_candidate = self.unshrunk == 0 && is_ordinary;
        if self.is_coded || is_candidate && self.until_trial == 0 {
            if is_candidate && self.dictionary_wins(lz4_bytes, sample) {
                self.ratio_to_beat = Some(lz4_bytes as f64 / self.plain.len() as f64);
                (self.until_trial, self.losses) = (BLOCKS_AFTER_WIN, 0);
                out.truncate(start);
                return stored_block::pack(&self.coded, Compression::None, out);
            }
            let (least, most) = BLOCKS_AFTER_LOSS;
            self.until_trial = most.min(least << self.losses.min(8));
            self.ratio_to_beat = None;
            self.losses += u32::from(written >= BYTES_BEFORE_FIRST);
        }
        let count = self.dictionaries.len();
        let is_affordable = written >= BYTES_BEFORE_FIRST + count as u64 * BYTES_BEFORE_NEXT;
        if self.until_trial == 1 && is_affordable && count < Dictionary::MAX_PER_TABLE {
            self.sample = Block::parse(&self.plain, &[]).and_then(|block| block.sample()).ok();
        }
    }

    /// Tries the dictionary at hand, and then `sample`. After a win, `coded` holds the block.
    fn dictionary_wins(&mut self, lz4_bytes: usize, sample: Option<Vec<u8>>) -> bool {
        if self.is_coded {
            // One block in which it is a little behind is no reason to give it up.
            return self.coded.len() <= lz4_bytes + lz4_bytes / 32;
        }
        let mut wins = |encoder: &Encoder| {
            recode(&mut self.block, &self.plain, &[], Some(encoder), &mut self.coded);
            self.coded.len() < lz4_bytes
        };
        if self.encoder.as_ref().is_some_and(&mut wins) {
            return true;
        }
        let number = self.dictionaries.len() + 1;
        let fresh = sample.map(|sample| Encoder::new(number as u8, sample));
        let Some(encoder) = fresh.filter(wins) else { return false };
        self.dictionaries.push(Dictionary::new(encoder.sample()));
        self.samples.put_string(encoder.sample());
        self.encoder = Some(encoder);
        true
    }
}

/// Puts the entries of `block` into `out` as a block under `encoder`.
fn recode(
    builder: &mut BlockBuilder,
    block: &[u8],
    dictionaries: &[Dictionary],
    encoder: Option<&Encoder>,
    out: &mut Vec<u8>,
) {
    let copied = Block::parse(block, dictionaries).and_then(|block| builder.copy(&block, encoder));
    copied.expect("the block has just been built");
    builder.finish(0, encoder, out);
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn compression_resumes_soon_after_a_stretch_that_does_not_shrink() {
        let (mut rng, mut packer) =
            (StdRng::seed_from_u64(1), BlockCompressor::new(Compression::Lz4));
        let mut shrinks = |is_noise: bool, bytes: usize| {
            let (mut value, mut stored) = (vec![0; bytes], Vec::new());
            if is_noise {
                rng.fill_bytes(&mut value);
            }
            packer.add(Entry::value(b"key", &value), 0);
            packer.finish_block(0, 0, &mut stored);
            stored.len() < bytes
        };
        let mut missed = 0;
        for stretch in 0..100 {
            assert!((0..stretch * 2).all(|_| !shrinks(true, 1000)));
            // A large block is always worth a try.
            let bytes = if stretch % 10 == 9 { 3 * BLOCK_BYTES } else { 1000 };
            let late = (0..100).take_while(|_| !shrinks(false, bytes)).count();
            assert!(late == 0 || stretch * 2 >= FAILURES_BEFORE_SKIPPING && bytes < BLOCK_BYTES);
            assert!(shrinks(false, 1000));
            missed += late;
        }
        assert!((1..400).contains(&missed), "{missed} blocks were left uncompressed");
    }
}
