//! What a table looks like from outside.

use std::path::PathBuf;

use bytes::Bytes;

use super::footer::{FOOTER_BYTES, section};
use super::reader::Reader;
use crate::encoding::CHECKSUM_BYTES;
use crate::filter::policy::{FilterKind, PrefixRule};
use crate::key::KeyRange;
use crate::stats::Stats;

/// A table's size, contents and filter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableInfo {
    /// The table's file.
    pub path: PathBuf,
    /// The size of that file.
    pub file_bytes: u64,
    /// Keys in the table, tombstones included.
    pub entries: u64,
    /// Entries that delete their key.
    pub tombstones: u64,
    /// Ranges of keys that the table deletes.
    pub range_deletions: u64,
    /// Data blocks.
    pub blocks: u64,
    /// The lowest key, unless the table has no entries.
    pub first_key: Option<Bytes>,
    /// The highest key, unless the table has no entries.
    pub last_key: Option<Bytes>,
    /// The filter, if the table has one that this release can ask.
    pub filter: Option<FilterInfo>,
    /// The parts of the file, in order and with no gaps.
    pub sections: Vec<Section>,
}

/// A table's filter, as stored and as memory holds it now.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FilterInfo {
    /// Which filter it is.
    pub kind: FilterKind,
    /// What it was built from: the table's keys, and its rows if it has a prefix rule.
    pub entries: u64,
    /// The rule that named the rows.
    pub prefix_rule: Option<PrefixRule>,
    /// Its size in the file. A Ribbon filter stores more than memory holds.
    pub stored_bytes: u64,
    /// Its size in memory.
    pub memory_bytes: u64,
    /// Bits of memory for each of `entries`.
    pub bits_per_key: f64,
    /// The share of absent keys that, by theory, it lets through: 1 if it is not in memory.
    pub false_positive_rate: f64,
}

/// A part of a table's file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Section {
    /// What it holds, such as `"data"` or `"index"`.
    pub name: &'static str,
    /// Where it starts.
    pub offset: u64,
    /// Its size.
    pub bytes: u64,
}

impl Reader {
    pub fn info(&self) -> TableInfo {
        let properties = self.properties();
        let (first_key, last_key) = properties.key_bounds.clone().unzip();
        let memory_bytes = self.filter_memory_bytes();
        let filter = self.filter_block().map(|block| FilterInfo {
            kind: block.kind,
            entries: block.entries,
            prefix_rule: block.prefix_rule,
            stored_bytes: block.extent().end - block.offset,
            memory_bytes,
            bits_per_key: memory_bytes as f64 * 8.0 / block.entries.max(1) as f64,
            false_positive_rate: self.filter.load().false_positive_rate(),
        });
        TableInfo {
            path: self.file.path.clone(),
            file_bytes: self.file.size,
            entries: properties.entries,
            tombstones: properties.tombstones,
            range_deletions: self.description.deletions.len() as u64,
            blocks: self.index().blocks() as u64,
            first_key,
            last_key,
            filter,
            sections: self.sections(),
        }
    }

    /// Adds this table to the sizes in `stats`.
    pub fn add_to(&self, stats: &mut Stats) {
        let deletion_bytes: usize =
            self.description.deletions.iter().map(KeyRange::memory_bytes).sum();
        stats.tables += 1;
        stats.table_entries += self.properties().entries;
        stats.table_bytes += self.file.size;
        stats.index_bytes += (self.index().memory_bytes() + deletion_bytes) as u64;
        stats.filter_bytes += self.filter_memory_bytes();
    }

    pub fn filter_memory_bytes(&self) -> u64 {
        match (self.filter.load().memory_bytes(), self.filter_block()) {
            (bytes @ 1.., Some(block)) => (bytes + block.fixed_bytes()) as u64,
            _ => 0,
        }
    }

    fn sections(&self) -> Vec<Section> {
        let data_bytes = self.index().data_bytes();
        let described = self.description.sections.iter().map(|&(tag, bytes)| {
            let name = match tag {
                section::PROPERTIES => "properties",
                section::INDEX => "index",
                section::FILTER => "filter header",
                section::RANGE_DELETIONS => "range deletions",
                _ => "unknown",
            };
            (name, bytes as u64)
        });
        let mut end = 0;
        [("data", data_bytes), ("filter", self.footer.description_offset - data_bytes)]
            .into_iter()
            .chain(described)
            .chain([("footer", (CHECKSUM_BYTES + FOOTER_BYTES) as u64)])
            .filter(|&(_, bytes)| bytes > 0)
            .map(|(name, bytes)| {
                end += bytes;
                Section { name, offset: end - bytes, bytes }
            })
            .collect()
    }
}
