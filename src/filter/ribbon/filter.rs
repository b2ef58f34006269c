//! The part of a Ribbon filter that is in memory, laid out for probing.

use std::sync::Arc;

use super::layout::{Equation, RIBBON_WIDTH, RibbonLayout};
use crate::filter::hash::KeyHash;
use crate::filter::machine::{ColumnWords, Instructions, prefetch};

const WORD_BYTES: usize = RIBBON_WIDTH / 8;
/// Four columns fill a vector, and rule out 15 of 16 absent keys.
const HEAD_COLUMNS: usize = 4;
/// The slots in one element of the head: half a block.
const HALF_BLOCK_SLOTS: usize = RIBBON_WIDTH / 2;

/// The first so many *words* of a filter, counted column after column. A word is one block of one
/// column, so the last column may be held in part, which gives fractional bits per key.
pub struct RibbonFilter {
    layout: Arc<RibbonLayout>,
    /// The first four columns, in two elements for each block. They are kept apart so that most
    /// probes touch two neighbouring cache lines and no more. If not all four are held whole,
    /// this is empty and every column is in the tail.
    head: Box<[ColumnWords]>,
    /// The other columns: all their words for the first block, then for the second, and so on.
    tail: Box<[u128]>,
    /// How many columns the tail holds for every block.
    whole_tail_columns: usize,
    /// How many leading blocks also have a word of the next column.
    partial_column_blocks: usize,
    instructions: Instructions,
}

impl RibbonFilter {
    /// A filter that takes no memory and always says "maybe".
    pub fn empty(layout: Arc<RibbonLayout>) -> Self {
        Self::zeroed(layout, 0)
    }

    /// How many words it holds.
    pub fn words(&self) -> usize {
        let head_blocks = self.head.len() / 2;
        head_blocks * HEAD_COLUMNS + self.tail.len()
    }

    /// A copy that holds `words` words, which must be no more than were built.
    ///
    /// `read_column` is called, in order, for the columns with words that this filter lacks, and
    /// returns each one whole.
    pub fn resized<E>(
        &self,
        words: usize,
        mut read_column: impl FnMut(usize) -> Result<Vec<u8>, E>,
    ) -> Result<Self, E> {
        let blocks = self.layout.blocks();
        let mut resized = Self::zeroed(self.layout.clone(), words);
        for column in 0..words.div_ceil(blocks) {
            let earlier_words = column * blocks;
            let wanted_blocks = blocks.min(words - earlier_words);

            let is_in_memory = earlier_words + wanted_blocks <= self.words();
            if is_in_memory {
                for block in 0..wanted_blocks {
                    resized.set_word(column, block, self.word(column, block));
                }
            } else {
                let bytes = read_column(column)?;
                let (stored_words, _) = bytes.as_chunks();
                for (block, &word) in stored_words[..wanted_blocks].iter().enumerate() {
                    resized.set_word(column, block, u128::from_le_bytes(word));
                }
            }
        }
        Ok(resized)
    }

    #[inline]
    pub fn contains_hash(&self, hash: KeyHash) -> bool {
        self.instructions.run(
            #[inline(always)]
            move |instructions| self.head_admits(hash, instructions),
        ) && self.tail_admits(hash)
    }

    /// Prefetches what a probe reads first, at both ends of the key's equation.
    #[inline]
    pub fn prefetch(&self, hash: KeyHash) {
        let start = self.layout.equation(hash).start;
        for slot in [start, start + RIBBON_WIDTH] {
            if let Some(words) = self.head.get(slot / HALF_BLOCK_SLOTS) {
                prefetch(words);
            } else if let Some(word) = self.tail.get(self.tail_offset(slot / RIBBON_WIDTH)) {
                prefetch(word);
            }
        }
    }

    /// This leaves out the directory, which is shared by every size of the same filter.
    pub fn memory_bytes(&self) -> usize {
        self.words() * WORD_BYTES
    }

    pub fn false_positive_rate(&self) -> f64 {
        let whole_columns = self.head_columns() + self.whole_tail_columns;

        // An equation lies across two blocks, and can use the partial column only if both have it.
        let block_pairs = self.layout.blocks() - 1;
        let covered_pairs = self.partial_column_blocks.saturating_sub(1);
        let covered_share = covered_pairs as f64 / block_pairs as f64;

        0.5f64.powi(whole_columns as i32) * (1.0 - covered_share / 2.0)
    }

    fn zeroed(layout: Arc<RibbonLayout>, words: usize) -> Self {
        let blocks = layout.blocks();
        let head_blocks = if words >= HEAD_COLUMNS * blocks { blocks } else { 0 };
        let tail_words = words - HEAD_COLUMNS * head_blocks;
        Self {
            layout,
            head: vec![ColumnWords::default(); 2 * head_blocks].into(),
            tail: vec![0; tail_words].into(),
            whole_tail_columns: tail_words / blocks,
            partial_column_blocks: tail_words % blocks,
            instructions: Instructions::detect(),
        }
    }

    /// Tests all the head's columns, with no branch on what they hold.
    #[inline(always)]
    fn head_admits(&self, hash: KeyHash, instructions: Instructions) -> bool {
        let Equation { start, coefficients, results } = self.layout.equation(hash);
        let from_start = self.head.get(start / HALF_BLOCK_SLOTS..);
        let Some(words) = from_start.and_then(<[_]>::first_chunk) else {
            // There is no head.
            return true;
        };

        // The 128 coefficients lie across three half blocks. The bits that spill into the third
        // are shifted in two steps, because one step would overflow where `shift` is 0.
        let shift = start % HALF_BLOCK_SLOTS;
        let shifted = coefficients << shift;
        let spilled = ((coefficients >> 65) as u64) >> (63 - shift);
        let masks = [shifted as u64, (shifted >> 64) as u64, spilled];

        instructions.parities(words, masks) == results % (1 << HEAD_COLUMNS)
    }

    /// Works the equation out again, which is cheaper than keeping it for the few that get here.
    fn tail_admits(&self, hash: KeyHash) -> bool {
        let Equation { start, coefficients, results } = self.layout.equation(hash);
        let block = start / RIBBON_WIDTH;
        let shift = start % RIBBON_WIDTH;
        let first_mask = coefficients << shift;
        let second_mask = (coefficients >> 1) >> (RIBBON_WIDTH - 1 - shift);

        let has_partial_column = block + 1 < self.partial_column_blocks;
        let columns = self.whole_tail_columns + usize::from(has_partial_column);
        let words_of = |block| &self.tail[self.tail_offset(block)..][..columns];
        let word_pairs = words_of(block).iter().zip(words_of(block + 1));

        // All the columns are tested, since where a loop would stop cannot be predicted. Only the
        // lowest bit of `mismatches` counts.
        let mut mismatches = 0;
        for ((first, second), column) in word_pairs.zip(self.head_columns()..) {
            let picked = (first & first_mask) ^ (second & second_mask);
            let parity = (picked as u64 ^ (picked >> 64) as u64).count_ones();
            mismatches |= parity ^ (results >> column);
        }
        mismatches & 1 == 0
    }

    #[inline]
    fn head_columns(&self) -> usize {
        if self.head.is_empty() { 0 } else { HEAD_COLUMNS }
    }

    /// Where a block's words start in the tail.
    #[inline]
    fn tail_offset(&self, block: usize) -> usize {
        block * self.whole_tail_columns + block.min(self.partial_column_blocks)
    }

    fn word(&self, column: usize, block: usize) -> u128 {
        if let Some(tail_column) = column.checked_sub(self.head_columns()) {
            return self.tail[self.tail_offset(block) + tail_column];
        }
        let high = self.head[2 * block + 1].by_column[column];
        let low = self.head[2 * block].by_column[column];
        (u128::from(high) << 64) | u128::from(low)
    }

    fn set_word(&mut self, column: usize, block: usize, word: u128) {
        if let Some(tail_column) = column.checked_sub(self.head_columns()) {
            self.tail[self.tail_offset(block) + tail_column] = word;
            return;
        }
        self.head[2 * block].by_column[column] = word as u64;
        self.head[2 * block + 1].by_column[column] = (word >> 64) as u64;
    }
}
