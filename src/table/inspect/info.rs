//! What a table looks like from outside.

use std::path::PathBuf;

use bytes::Bytes;

use crate::base::encoding::CHECKSUM_BYTES;
use crate::base::stats::Stats;
use crate::filter::{FilterKind, PrefixRule};
use crate::storage::names::FileName;
use crate::table::format::footer::FOOTER_BYTES;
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
        let bounds = properties.key_bounds.as_ref();
        TableInfo {
            path: self.path().to_owned(),
            file_bytes: self.file_size(),
            entries: properties.entries,
            tombstones: properties.tombstones,
            range_deletions: self.range_deletions().len() as u64,
            blocks: self.index().blocks() as u64,
            first_key: bounds.map(|bounds| bounds.first.clone()),
            last_key: bounds.map(|bounds| bounds.last.clone()),
            filter: self.filter_info(),
            range_filter: self.range_filter_info(),
            sections: self.sections(),
            value_files: self.value_file_infos(),
        }
    }

    /// Adds this table to the sizes in `stats`.
    pub fn add_sizes_to(&self, stats: &mut Stats) {
        stats.tables += 1;
        stats.table_entries += self.properties().entries;
        stats.table_bytes += self.file_size();
        stats.index_bytes += self.metadata.memory_bytes() as u64;
        stats.filter_bytes += self.filter_memory_bytes();
    }

    /// The memory that the filter and the range filter take.
    pub fn filter_memory_bytes(&self) -> u64 {
        (self.key_filter_memory_bytes() + self.loaded_range_filter_bytes()) as u64
    }

    fn key_filter_memory_bytes(&self) -> usize {
        let loaded_bytes = self.filter().memory_bytes();
        match self.filter_header() {
            Some(header) if loaded_bytes > 0 => loaded_bytes + header.fixed_bytes(),
            _ => 0,
        }
    }

    fn filter_info(&self) -> Option<FilterInfo> {
        let header = self.metadata.filter_header.as_ref()?;
        let extent = header.extent();
        let memory_bytes = self.key_filter_memory_bytes() as u64;
        Some(FilterInfo {
            kind: header.kind,
            custom_name: header.custom_name().map(String::from),
            entries: header.entries,
            prefix_rule: header.prefix_rule,
            stored_bytes: extent.end - extent.start,
            memory_bytes,
            bits_per_key: memory_bytes as f64 * 8.0 / header.entries.max(1) as f64,
            false_positive_rate: self.filter().false_positive_rate(),
        })
    }

    fn range_filter_info(&self) -> Option<RangeFilterInfo> {
        let header = self.metadata.range_filter_header.as_ref()?;
        Some(RangeFilterInfo {
            stored_bytes: header.stored_bytes(),
            memory_bytes: self.loaded_range_filter_bytes() as u64,
        })
    }

    fn value_file_infos(&self) -> Vec<ValueFileInfo> {
        // A table whose list cannot be read does not open.
        let uses = self.value_files().unwrap_or_default();

        let mut infos = Vec::new();
        for used in uses {
            infos.push(ValueFileInfo {
                path: self.path().with_file_name(FileName::Values(used.number).text()),
                file_bytes: used.file_bytes,
                used_bytes: used.used_bytes,
            });
        }
        infos
    }

    fn sections(&self) -> Vec<Section> {
        let data_end = self.index().data_bytes();
        let metadata_start = self.footer.metadata_offset;
        let range_filter_start = match &self.metadata.range_filter_header {
            Some(header) => header.extent.start.max(data_end),
            None => metadata_start,
        };

        let mut sections = Vec::new();
        push_section(&mut sections, "data", data_end);
        push_section(&mut sections, "filter", range_filter_start - data_end);
        push_section(&mut sections, "range filter", metadata_start - range_filter_start);
        for section in &self.metadata.sections {
            push_section(&mut sections, section.name(), section.bytes as u64);
        }
        // The metadata block's checksum is counted with the footer.
        push_section(&mut sections, "footer", (CHECKSUM_BYTES + FOOTER_BYTES) as u64);
        sections
    }
}

/// Adds a section that starts where the last one ends, unless it is empty.
fn push_section(sections: &mut Vec<Section>, name: &'static str, bytes: u64) {
    let offset = match sections.last() {
        Some(last) => last.offset + last.bytes,
        None => 0,
    };
    if bytes > 0 {
        sections.push(Section { name, offset, bytes });
    }
}
