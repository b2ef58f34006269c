//! Turns entries into stored blocks, and chooses how each is compressed.
//!
//! A block is either *plain*, and then perhaps under LZ4 as a whole, or *coded*, with each payload
//! compressed against a dictionary. A coded block is far quicker to read from than one under LZ4,
//! so it is used wherever it is no larger. Now and then a block is compressed both ways in a
//! *trial*, and the blocks after it follow the winner.
//!
//! A dictionary is always the payloads of the block before its first use, so that a table can be
//! read from its start even if its metadata block is lost.

use crate::base::encoding::Encode;
use crate::base::entry::Entry;
use crate::filter::scramble;
use crate::storage::Compression;
use crate::table::format::block::{
    BLOCK_BYTES, Block, BlockBuilder, Dictionary, DictionaryEncoder,
};
use crate::table::format::stored_block;

/// The blocks from a trial that the dictionary won to the next trial.
const BLOCKS_AFTER_WIN: u32 = 32;
/// The same after a loss. It doubles with each loss in a row, from the one to the other.
const MIN_BLOCKS_AFTER_LOSS: u32 = 4;
const MAX_BLOCKS_AFTER_LOSS: u32 = 256;
/// A coded block that is so much worse than LZ4 was at the last trial brings on another.
const TOLERATED_GROWTH: f64 = 17.0 / 16.0;

/// Once LZ4 has failed on so many blocks in a row, it is tried on only some until it succeeds.
const FAILURES_BEFORE_SKIPPING: u64 = 64;
const TRY_ONE_IN: u64 = 4;
/// A larger block never takes part in a trial, and LZ4 is always tried on it.
const MAX_ORDINARY_BYTES: usize = 2 * BLOCK_BYTES;

/// Dictionaries stay in memory, so a table's first may be a hundredth of what is written, at most.
/// A fuzzer needs small tables that have one.
const BYTES_BEFORE_FIRST_DICTIONARY: u64 =
    if cfg!(fuzzing) { 1 } else { 100 * Dictionary::MEMORY_BYTES as u64 };
const BYTES_BETWEEN_DICTIONARIES: u64 = 4 * BYTES_BEFORE_FIRST_DICTIONARY;

#[derive(Default)]
pub struct BlockCompressor {
    compression: Compression,
    block: BlockBuilder,
    /// Whether the block being built is coded.
    is_coded: bool,
    /// The last block, in either form.
    plain: Vec<u8>,
    coded: Vec<u8>,

    dictionaries: Vec<Dictionary>,
    /// The same, as the metadata block stores them.
    encoded_dictionaries: Vec<u8>,
    /// The encoder for the newest dictionary.
    encoder: Option<DictionaryEncoder>,
    /// The payloads of the last block, if the next is to try them as a dictionary.
    candidate_sample: Option<Vec<u8>>,

    /// If the dictionary won the last trial, the share of that block's size that LZ4 left.
    lz4_ratio_to_beat: Option<f64>,
    blocks_until_trial: u32,
    /// The trials that the dictionary has lost in a row.
    losses: u32,
    /// The blocks since the last that LZ4 shrank.
    lz4_failures: u64,
}

impl BlockCompressor {
    pub fn new(compression: Compression) -> Self {
        Self { compression, ..Self::default() }
    }

    /// The block that is being built.
    pub fn block(&self) -> &BlockBuilder {
        &self.block
    }

    /// The table's dictionaries, for its metadata block.
    pub fn encoded_dictionaries(&self) -> &[u8] {
        &self.encoded_dictionaries
    }

    /// `shared` is how many leading bytes the key shares with the one before.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>, shared: usize) {
        if self.block.is_empty() {
            let is_dictionary_ahead = self.lz4_ratio_to_beat.is_some();
            self.is_coded = is_dictionary_ahead && entry.payload.len() < BLOCK_BYTES / 2;
        }
        let encoder = if self.is_coded { self.encoder.as_ref() } else { None };
        self.block.add(entry, shared, encoder);
    }

    /// Appends the block in its stored form, less its checksum. `next_shared` is what its last key
    /// shares with the next, and `table_bytes` is the size of the table so far.
    pub fn finish_block(&mut self, next_shared: usize, table_bytes: u64, out: &mut Vec<u8>) {
        let candidate_sample = self.candidate_sample.take();
        self.blocks_until_trial = self.blocks_until_trial.saturating_sub(1);

        if self.is_coded {
            let plain_bytes = self.block.bytes();
            self.block.finish(next_shared, self.encoder.as_ref(), &mut self.coded);
            if self.blocks_until_trial > 0 && self.is_coded_block_small_enough(plain_bytes) {
                stored_block::pack(&self.coded, Compression::None, out);
                return;
            }
            recode(&mut self.block, &self.coded, &self.dictionaries, None, &mut self.plain);
        } else {
            self.block.finish(next_shared, None, &mut self.plain);
        }

        let start = out.len();
        let lz4_bytes = self.pack_plain(out);

        // A dictionary is tried only on an ordinary block that LZ4 shrinks.
        let suits_trial = lz4_bytes < self.plain.len() && self.plain.len() <= MAX_ORDINARY_BYTES;
        if self.is_coded || (suits_trial && self.blocks_until_trial == 0) {
            if suits_trial && self.dictionary_wins(lz4_bytes, candidate_sample) {
                self.note_win(lz4_bytes);
                out.truncate(start);
                stored_block::pack(&self.coded, Compression::None, out);
                return;
            }
            self.note_loss(table_bytes);
        }

        if self.blocks_until_trial == 1 && self.can_afford_dictionary(table_bytes) {
            let block = Block::parse(&self.plain, &[]);
            self.candidate_sample = block.and_then(|block| block.dictionary_sample()).ok();
        }
    }

    /// Whether the coded block does about as well as LZ4 did at the last trial.
    fn is_coded_block_small_enough(&self, plain_bytes: usize) -> bool {
        let Some(ratio) = self.lz4_ratio_to_beat else { return false };
        self.coded.len() as f64 <= plain_bytes as f64 * ratio * TOLERATED_GROWTH
    }

    /// Appends the plain block, under LZ4 if that is tried and helps. Returns the bytes it takes.
    fn pack_plain(&mut self, out: &mut Vec<u8>) -> usize {
        // Tries at a fixed interval could miss every block that shrinks, in data with a period.
        let skips_lz4 = self.plain.len() <= MAX_ORDINARY_BYTES
            && self.lz4_failures >= FAILURES_BEFORE_SKIPPING
            && !scramble(self.lz4_failures).is_multiple_of(TRY_ONE_IN);
        let compression = if skips_lz4 { Compression::None } else { self.compression };

        let start = out.len();
        stored_block::pack(&self.plain, compression, out);
        let stored_bytes = out.len() - start;

        if stored_bytes < self.plain.len() {
            self.lz4_failures = 0;
        } else {
            self.lz4_failures += 1;
        }
        stored_bytes
    }

    /// Tries the newest dictionary, and then a new one made of `candidate_sample`. After a win,
    /// `coded` holds the block.
    fn dictionary_wins(&mut self, lz4_bytes: usize, candidate_sample: Option<Vec<u8>>) -> bool {
        if self.is_coded {
            // One block in which it is a little behind is no reason to give it up.
            return self.coded.len() <= lz4_bytes + lz4_bytes / 32;
        }

        if let Some(encoder) = &self.encoder {
            recode(&mut self.block, &self.plain, &[], Some(encoder), &mut self.coded);
            if self.coded.len() < lz4_bytes {
                return true;
            }
        }

        let Some(sample) = candidate_sample else { return false };
        let number = self.dictionaries.len() + 1;
        let encoder = DictionaryEncoder::new(number as u8, sample);
        recode(&mut self.block, &self.plain, &[], Some(&encoder), &mut self.coded);
        if self.coded.len() >= lz4_bytes {
            return false;
        }

        self.dictionaries.push(Dictionary::new(encoder.sample()));
        self.encoded_dictionaries.put_string(encoder.sample());
        self.encoder = Some(encoder);
        true
    }

    fn note_win(&mut self, lz4_bytes: usize) {
        self.lz4_ratio_to_beat = Some(lz4_bytes as f64 / self.plain.len() as f64);
        self.blocks_until_trial = BLOCKS_AFTER_WIN;
        self.losses = 0;
    }

    fn note_loss(&mut self, table_bytes: u64) {
        self.lz4_ratio_to_beat = None;
        let backed_off = MIN_BLOCKS_AFTER_LOSS << self.losses.min(8);
        self.blocks_until_trial = backed_off.min(MAX_BLOCKS_AFTER_LOSS);

        // Until the table can afford a dictionary, there is none to lose.
        if table_bytes >= BYTES_BEFORE_FIRST_DICTIONARY {
            self.losses += 1;
        }
    }

    fn can_afford_dictionary(&self, table_bytes: u64) -> bool {
        let count = self.dictionaries.len();
        let needed_bytes =
            BYTES_BEFORE_FIRST_DICTIONARY + count as u64 * BYTES_BETWEEN_DICTIONARIES;
        count < Dictionary::MAX_PER_TABLE && table_bytes >= needed_bytes
    }
}

/// Puts the entries of `block` into `out`, as a block coded by `encoder` or else as a plain one.
/// `builder` is empty before and after.
fn recode(
    builder: &mut BlockBuilder,
    block: &[u8],
    dictionaries: &[Dictionary],
    encoder: Option<&DictionaryEncoder>,
    out: &mut Vec<u8>,
) {
    let block = Block::parse(block, dictionaries).expect("the block has just been built");
    builder.copy(&block, encoder).expect("the block has just been built");
    // The block already leaves out all that it can.
    builder.finish(0, encoder, out);
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    const ORDINARY_BYTES: usize = 1000;
    const LARGE_BYTES: usize = 3 * BLOCK_BYTES;

    /// Stores a block of one value, and says whether it was compressed.
    fn shrinks(compressor: &mut BlockCompressor, value: &[u8]) -> bool {
        let mut stored = Vec::new();
        compressor.add(Entry::value(b"key", value), 0);
        compressor.finish_block(0, 0, &mut stored);
        stored.len() < value.len()
    }

    #[test]
    fn compression_resumes_soon_after_a_stretch_that_does_not_shrink() {
        let mut rng = StdRng::seed_from_u64(1);
        let compressor = &mut BlockCompressor::new(Compression::Lz4);
        let mut all_missed = 0;

        for round in 0..100 {
            let noise_blocks = 2 * round;
            for _ in 0..noise_blocks {
                let mut noise = [0; ORDINARY_BYTES];
                rng.fill_bytes(&mut noise);
                assert!(!shrinks(compressor, &noise));
            }

            let is_large = round % 10 == 9;
            let zeros = vec![0; if is_large { LARGE_BYTES } else { ORDINARY_BYTES }];
            let missed = (0..100).take_while(|_| !shrinks(compressor, &zeros)).count();
            // A large block is always worth a try.
            if is_large || noise_blocks < FAILURES_BEFORE_SKIPPING {
                assert_eq!(missed, 0);
            }
            assert!(shrinks(compressor, &[0; ORDINARY_BYTES]));
            all_missed += missed;
        }
        assert!((1..400).contains(&all_missed), "{all_missed} blocks were left uncompressed");
    }
}
