//! What a table looks like from outside.

use std::path::PathBuf;

use bytes::Bytes;

use crate::base::encoding::CHECKSUM_BYTES;
use crate::base::key::KeyRange;
use crate::base::stats::Stats;
use crate::filter::{FilterKind, PrefixRule};
use crate::storage::names::FileName;
use crate::table::format::block::Dictionary;
use crate::table::format::footer::{FOOTER_BYTES, section};
use crate::table::read::reader::TableReader;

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
    /// The filter, if the table has one of a kind that this release knows.
    pub filter: Option<FilterInfo>,
    /// The range filter, if the table has one.
    pub range_filter: Option<RangeFilterInfo>,
    /// The parts of the file, in order and with no gaps.
    pub sections: Vec<Section>,
    /// The files that hold its large values. A table that was written alone has none.
    pub value_files: Vec<ValueFileInfo>,
}

/// A file of large values, as one table uses it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ValueFileInfo {
    /// The file, which lies beside the table.
    pub path: PathBuf,
    /// The size that it was written with.
    pub file_bytes: u64,
    /// The bytes of it that this table points to.
    pub used_bytes: u64,
}

/// A table's filter, as stored and as memory holds it now.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FilterInfo {
    /// Which filter it is.
    pub kind: FilterKind,
    /// Its name, if it is a custom filter. Memory holds it only if the reader has its code.
    pub custom_name: Option<String>,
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
    /// A custom filter's is estimated from 4,096 trials.
    pub false_positive_rate: f64,
}

/// A table's range filter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RangeFilterInfo {
    /// Its size in the file.
    pub stored_bytes: u64,
    /// Its size in memory: 0 if a cap leaves no room for it.
    pub memory_bytes: u64,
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

impl TableReader {
    pub fn info(&self) -> TableInfo {
        let properties = self.properties();
        let (first_key, last_key) = properties.key_bounds.clone().unzip();
        let memory_bytes = self.key_filter_bytes() as u64;
        let filter = self.metadata.filter_header.as_ref().map(|block| FilterInfo {
            kind: block.kind,
            custom_name: block.custom_name().map(String::from),
            entries: block.entries,
            prefix_rule: block.prefix_rule,
            stored_bytes: block.extent().end - block.offset,
            memory_bytes,
            bits_per_key: memory_bytes as f64 * 8.0 / block.entries.max(1) as f64,
            false_positive_rate: self.filter.load().false_positive_rate(),
        });
        let range_filter =
            self.metadata.range_filter_header.as_ref().map(|block| RangeFilterInfo {
                stored_bytes: block.extent.end - block.extent.start,
                memory_bytes: self.loaded_range_filter_bytes() as u64,
            });
        // A table whose list cannot be read does not open.
        let value_files = self.value_files().into_iter().flatten().map(|used| ValueFileInfo {
            path: self.file.path.with_file_name(FileName::Values(used.number).text()),
            file_bytes: used.file_bytes,
            used_bytes: used.used_bytes,
        });
        TableInfo {
            path: self.file.path.clone(),
            file_bytes: self.file.size,
            entries: properties.entries,
            tombstones: properties.tombstones,
            range_deletions: self.metadata.deletions.len() as u64,
            blocks: self.index().blocks() as u64,
            first_key,
            last_key,
            filter,
            range_filter,
            sections: self.sections(),
            value_files: value_files.collect(),
        }
    }

    /// Adds this table to the sizes in `stats`.
    pub fn add_sizes_to(&self, stats: &mut Stats) {
        let deletion_bytes: usize =
            self.metadata.deletions.iter().map(KeyRange::memory_bytes).sum();
        let dictionary_bytes = self.metadata.dictionaries.len() * Dictionary::MEMORY_BYTES;
        stats.tables += 1;
        stats.table_entries += self.properties().entries;
        stats.table_bytes += self.file.size;
        stats.index_bytes +=
            (self.index().memory_bytes() + dictionary_bytes + deletion_bytes) as u64;
        stats.filter_bytes += self.filter_memory_bytes();
    }

    /// The memory that both filters take.
    pub fn filter_memory_bytes(&self) -> u64 {
        (self.key_filter_bytes() + self.loaded_range_filter_bytes()) as u64
    }

    fn key_filter_bytes(&self) -> usize {
        match (self.filter.load().memory_bytes(), self.filter_header()) {
            (bytes @ 1.., Some(block)) => bytes + block.fixed_bytes(),
            _ => 0,
        }
    }

    fn sections(&self) -> Vec<Section> {
        let data_bytes = self.index().data_bytes();
        let described = self.metadata.sections.iter().map(|&(tag, bytes)| {
            let name = match tag {
                section::PROPERTIES => "properties",
                section::INDEX => "index",
                section::FILTER => "filter header",
                section::RANGE_DELETIONS => "range deletions",
                section::RANGE_FILTER => "range filter header",
                section::DICTIONARIES => "dictionaries",
                _ => "unknown",
            };
            (name, bytes as u64)
        });
        let (mut end, filters_end) = (0, self.footer.metadata_offset);
        let ranges = self.metadata.range_filter_header.as_ref();
        let ranges_start = ranges.map_or(filters_end, |block| block.extent.start.max(data_bytes));
        [
            ("data", data_bytes),
            ("filter", ranges_start - data_bytes),
            ("range filter", filters_end - ranges_start),
        ]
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
