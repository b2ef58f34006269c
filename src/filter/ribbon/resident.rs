//! The part of a Ribbon filter that is in memory, laid out for probing.

use std::sync::Arc;

use super::layout::{Equation, ROW_SLOTS, RibbonLayout};
use crate::filter::hash::KeyHash;
use crate::filter::machine::{Instructions, Slots, prefetch};

const WORD_BYTES: usize = ROW_SLOTS / 8;
/// Four columns fill a vector, and turn away 15 of 16 absent keys.
const HEAD_COLUMNS: usize = 4;

/// The first so many words of a filter, counted column after column. A word is one block of one
/// column, so the last column may be held in part, which gives fractional bits per key.
pub struct RibbonFilter {
    layout: Arc<RibbonLayout>,
    /// The first columns, apart so that most probes touch two neighbouring cache lines and no
    /// more. Two elements make a block. Empty unless all of these columns are held whole.
    head: Box<[Slots]>,
    /// The other columns, block by block.
    tail: Box<[u128]>,
    /// How many columns `tail` holds for every block.
    tail_columns: usize,
    /// How many leading blocks have one more.
    longer_blocks: usize,
    instructions: Instructions,
}

impl RibbonFilter {
    /// A filter that takes no memory and always says "maybe".
    pub fn empty(layout: Arc<RibbonLayout>) -> Self {
        Self::zeroed(layout, 0)
    }

    pub fn words(&self) -> usize {
        self.head.len() / 2 * HEAD_COLUMNS + self.tail.len()
    }

    /// A copy that holds `words` words, no more than were built. `read_column` is asked, in
    /// order, for the columns with words that this filter lacks, and returns each one whole.
    pub fn resized<E>(
        &self,
        words: usize,
        mut read_column: impl FnMut(usize) -> Result<Vec<u8>, E>,
    ) -> Result<Self, E> {
        let blocks = self.layout.blocks();
        let mut resized = Self::zeroed(self.layout.clone(), words);
        for column in 0..words.div_ceil(blocks) {
            let wanted = blocks.min(words - column * blocks);
            if column * blocks + wanted <= self.words() {
                (0..wanted).for_each(|block| resized.set(column, block, self.get(column, block)));
            } else {
                let bytes = read_column(column)?;
                for (block, &word) in bytes.as_chunks().0[..wanted].iter().enumerate() {
                    resized.set(column, block, u128::from_le_bytes(word));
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

    #[inline]
    pub fn prefetch(&self, hash: KeyHash) {
        let start = self.layout.equation(hash).start;
        for slot in [start, start + ROW_SLOTS] {
            if let Some(slots) = self.head.get(slot / 64) {
                prefetch(slots);
            } else if let Some(word) = self.tail.get(self.tail_start(slot / ROW_SLOTS)) {
                prefetch(word);
            }
        }
    }

    /// Without the directory, which filters of any width share.
    pub fn memory_bytes(&self) -> usize {
        self.words() * WORD_BYTES
    }

    pub fn false_positive_rate(&self) -> f64 {
        // An equation lies across two blocks, and can use a column only if both have it.
        let pairs = (self.layout.blocks() - 1) as f64;
        let longer_share = self.longer_blocks.saturating_sub(1) as f64 / pairs;
        0.5f64.powi((self.head_columns() + self.tail_columns) as i32) * (1.0 - longer_share / 2.0)
    }

    fn zeroed(layout: Arc<RibbonLayout>, words: usize) -> Self {
        let blocks = layout.blocks();
        let head_blocks = if words >= HEAD_COLUMNS * blocks { blocks } else { 0 };
        let tail_words = words - HEAD_COLUMNS * head_blocks;
        Self {
            layout,
            head: vec![Slots::default(); 2 * head_blocks].into(),
            tail: vec![0; tail_words].into(),
            tail_columns: tail_words / blocks,
            longer_blocks: tail_words % blocks,
            instructions: Instructions::detect(),
        }
    }

    /// Tests all the head's columns with no branch on what they hold.
    #[inline(always)]
    fn head_admits(&self, hash: KeyHash, instructions: Instructions) -> bool {
        let Equation { start, coefficients, results } = self.layout.equation(hash);
        let Some(slots) = self.head.get(start / 64..).and_then(<[_]>::first_chunk) else {
            return true;
        };
        let shift = start % 64;
        let shifted = coefficients << shift;
        let spilled = (coefficients >> 65) as u64 >> (63 - shift);
        let masks = [shifted as u64, (shifted >> 64) as u64, spilled];
        instructions.parities(slots, masks) == results % (1 << HEAD_COLUMNS)
    }

    /// Works the equation out again, which is cheaper than keeping it for the few that get here.
    fn tail_admits(&self, hash: KeyHash) -> bool {
        let Equation { start, coefficients, results } = self.layout.equation(hash);
        let (block, shift) = (start / ROW_SLOTS, start % ROW_SLOTS);
        let masks = (coefficients << shift, coefficients >> 1 >> (ROW_SLOTS - 1 - shift));
        let columns = self.tail_columns + usize::from(block + 1 < self.longer_blocks);
        let words = |block| &self.tail[self.tail_start(block)..][..columns];
        // All the columns are tested: where a loop would stop cannot be predicted.
        let pairs = words(block).iter().zip(words(block + 1)).zip(self.head_columns()..);
        let wrong = pairs.fold(0, |wrong, ((first, second), column)| {
            let picked = first & masks.0 ^ second & masks.1;
            wrong | (picked as u64 ^ (picked >> 64) as u64).count_ones() ^ results >> column
        });
        wrong & 1 == 0
    }

    #[inline]
    fn head_columns(&self) -> usize {
        if self.head.is_empty() { 0 } else { HEAD_COLUMNS }
    }

    #[inline]
    fn tail_start(&self, block: usize) -> usize {
        block * self.tail_columns + block.min(self.longer_blocks)
    }

    fn get(&self, column: usize, block: usize) -> u128 {
        match column.checked_sub(self.head_columns()) {
            Some(column) => self.tail[self.tail_start(block) + column],
            None => {
                let half = |half: usize| u128::from(self.head[2 * block + half].0[column]);
                half(1) << 64 | half(0)
            }
        }
    }

    fn set(&mut self, column: usize, block: usize, word: u128) {
        match column.checked_sub(self.head_columns()) {
            Some(column) => self.tail[self.tail_start(block) + column] = word,
            None => {
                self.head[2 * block].0[column] = word as u64;
                self.head[2 * block + 1].0[column] = (word >> 64) as u64;
            }
        }
    }
}
