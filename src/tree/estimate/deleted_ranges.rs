//! How much of a table range deletions hide, measured by its index.
//!
//! A table of long keys has too few sampled keys to tell that. Its index is finer: it has a key
//! for each block, and that key can stand for the block.

use crate::base::key::KeyRange;
use crate::filter::scramble;
use crate::scan::Deletions;
use crate::tree::live::LiveTable;
use crate::tree::samples::FEW_KEYS;

/// Whether `deletions` reach into `table`, and its index measures them better than its samples.
pub fn needs_index(table: &LiveTable, deletions: &[Deletions]) -> bool {
    let sampled_keys = table.samples().distinct_keys();
    sampled_keys < FEW_KEYS
        && sampled_keys < table.reader.index().blocks()
        && any_overlaps(deletions, &table.range)
}

/// The share of `table` that `deletions` hide, from up to `questions` of its blocks.
pub fn deleted_share(table: &LiveTable, deletions: &[Deletions], questions: usize) -> f64 {
    let blocks = table.reader.index().blocks() as u64;
    let questions = (questions as u64).min(blocks).max(1);

    let mut deleted_blocks = 0.0;
    for question in 0..questions {
        // One block is drawn from each stratum, so that no period in the deletions misleads.
        let stratum_start = question * blocks / questions;
        let stratum_end = (question + 1) * blocks / questions;
        let offset = scramble(table.number() ^ scramble(question)) % (stratum_end - stratum_start);
        deleted_blocks +=
            deleted_share_of_block(table, (stratum_start + offset) as usize, deletions);
    }
    deleted_blocks / questions as f64
}

fn deleted_share_of_block(table: &LiveTable, block: usize, deletions: &[Deletions]) -> f64 {
    let index = table.reader.index();
    if any_covers(deletions, &index.separator(block)) {
        return 1.0;
    }

    // A narrow deletion can hide an entry and miss every separator. It is taken to hide one.
    if any_overlaps(deletions, &index.keys_of(block).intersection(&table.range)) {
        return index.blocks() as f64 / table.entries().max(1) as f64;
    }
    0.0
}

pub fn any_covers(deletions: &[Deletions], key: &[u8]) -> bool {
    deletions.iter().any(|set| set.covering(key).is_some())
}

fn any_overlaps(deletions: &[Deletions], range: &KeyRange) -> bool {
    deletions.iter().any(|set| set.overlap(range))
}
