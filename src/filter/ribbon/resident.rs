//! The part of a Ribbon filter that is in memory, laid out for probing.

use std::sync::Arc;

use super::layout::{Equation, Layout, ROW_SLOTS};
use crate::filter::hash::KeyHash;
use crate::filter::vector::prefetch;

const WORD_BYTES: usize = ROW_SLOTS / 8;
/// Four columns of a block fill a cache line, and turn away 15 of 16 absent keys.
const HEAD_COLUMNS: usize = 4;

/// A block of the first columns: its low 64 slots in each, then its high 64.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct HeadBlock([[u64; HEAD_COLUMNS]; 2]);

/// The first so many words of a filter, counted column after column. A word is one block of one
/// column, so the last column may be held in part, which gives fractional bits per key.
pub struct RibbonFilter {
    layout: Arc<Layout>,
    /// The first columns, apart so that most probes touch two neighbouring cache lines and no
    /// more. Empty unless all of them are held whole.
    head: Box<[HeadBlock]>,
    /// The other columns, block by block.
    tail: Box<[u128]>,
    /// How many columns `tail` holds for every block.
    tail_columns: usize,
    /// How many leading blocks have one more.
    longer_blocks: usize,
}

impl RibbonFilter {
    /// A filter that takes no memory and always says "maybe".
    pub fn empty(layout: Arc<Layout>) -> Self {
        Self::zeroed(layout, 0)
    }

    pub fn words(&self) -> usize {
        self.head.len() * HEAD_COLUMNS + self.tail.len()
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
        let equation = self.layout.equation(hash);
        (self.head.is_empty() || self.head_satisfies(&equation)) && self.tail_satisfies(hash)
    }

    #[inline]
    pub fn prefetch(&self, hash: KeyHash) {
        let first = self.layout.equation(hash).start / ROW_SLOTS;
        for block in [first, first + 1] {
            if let Some(line) = self.head.get(block) {
                prefetch(line);
            } else if let Some(word) = self.tail.get(self.tail_start(block)) {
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

    fn zeroed(layout: Arc<Layout>, words: usize) -> Self {
        let blocks = layout.blocks();
        let head_blocks = if words >= HEAD_COLUMNS * blocks { blocks } else { 0 };
        let tail_words = words - HEAD_COLUMNS * head_blocks;
        Self {
            layout,
            head: vec![HeadBlock::default(); head_blocks].into(),
            tail: vec![0; tail_words].into(),
            tail_columns: tail_words / blocks,
            longer_blocks: tail_words % blocks,
        }
    }

    /// Tests all the head's columns with no branch on what they hold.
    #[inline]
    fn head_satisfies(&self, equation: &Equation) -> bool {
        let (half, shift) = (equation.start / 64, equation.start % 64);
        let shifted = equation.coefficients << shift;
        let spilled = (equation.coefficients >> 65) as u64 >> (63 - shift);
        let mut picked = [0; HEAD_COLUMNS];
        for (half, mask) in (half..).zip([shifted as u64, (shifted >> 64) as u64, spilled]) {
            for (sum, slots) in picked.iter_mut().zip(&self.head[half / 2].0[half % 2]) {
                *sum ^= slots & mask;
            }
        }
        let parities = picked.iter().rev().fold(0, |bits, sum| bits << 1 | sum.count_ones() & 1);
        parities == equation.results % (1 << HEAD_COLUMNS)
    }

    /// Takes the hash, so that the common path need not keep the equation in memory.
    fn tail_satisfies(&self, hash: KeyHash) -> bool {
        let Equation { start, coefficients, results } = self.layout.equation(hash);
        let (block, shift) = (start / ROW_SLOTS, start % ROW_SLOTS);
        let masks = (coefficients << shift, coefficients >> 1 >> (ROW_SLOTS - 1 - shift));
        let columns = self.tail_columns + usize::from(block + 1 < self.longer_blocks);
        let words = |block| &self.tail[self.tail_start(block)..][..columns];
        let mut pairs = words(block).iter().zip(words(block + 1)).zip(self.head_columns()..);
        pairs.all(|((first, second), column)| {
            (first & masks.0 ^ second & masks.1).count_ones() & 1 == results >> column & 1
        })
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
                let [low, high] = &self.head[block].0;
                u128::from(high[column]) << 64 | u128::from(low[column])
            }
        }
    }

    fn set(&mut self, column: usize, block: usize, word: u128) {
        match column.checked_sub(self.head_columns()) {
            Some(column) => self.tail[self.tail_start(block) + column] = word,
            None => {
                let [low, high] = &mut self.head[block].0;
                (low[column], high[column]) = (word as u64, (word >> 64) as u64);
            }
        }
    }
}
