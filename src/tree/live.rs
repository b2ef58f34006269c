//! The files that a tree is made of. Each is removed once no version holds it.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use super::demand::Demand;
use super::samples::Samples;
use crate::base::encoding::Signature;
use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::blob::{ValueFile, ValueFileUse};
use crate::filter::KeyHash;
use crate::scan::{Cursor, Scan};
use crate::storage::FileGuard;
use crate::storage::RandomAccessFile;
use crate::table::{FilterAnswer, TableCursor, TableReader};

/// A range deletion lives in memory, so a byte of it weighs more than one on disk.
const DELETION_WEIGHT: u64 = 2;

/// A file of large values that some table points into.
pub struct LiveValues {
    pub values: ValueFile,
    /// A record could not be read, so the file is left as it is.
    pub is_damaged: AtomicBool,
    /// Last, so that the file is closed before it is removed.
    pub guard: FileGuard,
}

impl LiveValues {
    pub fn new(values: ValueFile, guard: FileGuard) -> Arc<Self> {
        Arc::new(Self { values, is_damaged: AtomicBool::new(false), guard })
    }

    /// The bytes of its records, whether they are pointed to or not.
    pub fn record_bytes(&self) -> u64 {
        self.values.file.size.saturating_sub(Signature::BYTES as u64)
    }
}

/// A file of values, and how much of it a table or a tree points to.
pub struct UsedValues {
    pub file: Arc<LiveValues>,
    pub used_bytes: u64,
}

impl UsedValues {
    /// Counts so many `bytes` of `file` as used in `uses`, which is by file number.
    pub fn add_to(uses: &mut BTreeMap<u64, Self>, file: &Arc<LiveValues>, bytes: u64) {
        let unused = || Self { file: file.clone(), used_bytes: 0 };
        uses.entry(file.values.number).or_insert_with(unused).used_bytes += bytes;
    }

    pub fn unused_bytes(&self) -> u64 {
        self.file.record_bytes().saturating_sub(self.used_bytes)
    }
}

/// An open table of a store.
pub struct LiveTable {
    pub reader: Arc<TableReader>,
    /// The keys of its entries and of its range deletions.
    pub range: KeyRange,
    /// The files that it points into.
    pub values: Vec<UsedValues>,
    pub demand: Demand,
    samples: OnceLock<Samples>,
    /// The bytes of the large values that it points to.
    value_bytes: u64,
    /// The memory that its range deletions take.
    deletion_bytes: u64,
    /// Last, so that the file is closed before it is removed.
    pub guard: FileGuard,
}

impl LiveTable {
    /// Opens a table that was written with `salt`. `find_values` finds each file that it points into.
    pub fn open(
        file: RandomAccessFile,
        salt: u32,
        guard: FileGuard,
        mut find_values: impl FnMut(&ValueFileUse) -> Option<Arc<LiveValues>>,
    ) -> Result<Arc<Self>> {
        let reader = TableReader::open(file)?;
        reader.require_salt(salt)?;
        let Some(range) = reader.key_range() else {
            return Err(reader.metadata_damage("the table is empty"));
        };

        let mut values = Vec::new();
        for used in reader.value_files()? {
            let Some(file) = find_values(&used) else {
                return Err(reader.metadata_damage("it uses an unknown file"));
            };
            values.push(UsedValues { file, used_bytes: used.used_bytes });
        }

        let samples = stored_samples(&reader)?;
        let deletion_bytes: usize =
            reader.range_deletions().iter().map(KeyRange::memory_bytes).sum();
        Ok(Arc::new(Self {
            value_bytes: values.iter().map(|used| used.used_bytes).sum(),
            deletion_bytes: deletion_bytes as u64,
            reader: Arc::new(reader),
            range,
            values,
            demand: Demand::default(),
            samples,
            guard,
        }))
    }

    pub fn number(&self) -> u64 {
        self.guard.number
    }

    /// Keeps the files of the table and of its values on disk, though no version holds them.
    pub fn keep_files(&self) {
        self.guard.set_wanted(true);
        for used in &self.values {
            used.file.guard.set_wanted(true);
        }
    }

    /// Its age: the commit that it was stamped with.
    pub fn sequence(&self) -> Sequence {
        self.reader.properties().placement.lineage.sequence
    }

    pub fn entries(&self) -> u64 {
        self.reader.properties().entries
    }

    /// How many keys and prefixes its filter holds, or would hold if it had one.
    pub fn filter_entries(&self) -> u64 {
        match self.reader.filter_header() {
            Some(header) => header.entries,
            None => self.entries(),
        }
    }

    /// Whether memory can hold any part of its filter, as it can of a Ribbon filter.
    pub fn has_elastic_filter(&self) -> bool {
        self.reader.filter_header().is_some_and(|header| header.is_elastic())
    }

    /// What merging the table costs: its blocks and its range deletions. The filter is left out,
    /// so that the tree takes the same shape under every policy.
    pub fn merge_bytes(&self) -> u64 {
        self.reader.index().data_bytes() + DELETION_WEIGHT * self.deletion_bytes
    }

    /// What its entries take: its blocks, and the values that they point to.
    pub fn entry_bytes(&self) -> u64 {
        self.reader.index().data_bytes() + self.value_bytes
    }

    /// What keeping the table costs.
    pub fn weight(&self) -> u64 {
        self.merge_bytes() + self.value_bytes
    }

    /// A table of format version 1 has none stored, and is read for them once.
    pub fn samples(&self) -> &Samples {
        let draw = || Samples::draw(&self.reader, |scan| self.cursor(scan));
        self.samples.get_or_init(|| draw().unwrap_or_default())
    }

    pub fn sample_memory_bytes(&self) -> u64 {
        self.samples.get().map_or(0, Samples::memory_bytes) as u64
    }

    /// What the filter says of `key`, uncounted.
    pub fn ask_filter(&self, key: &[u8]) -> FilterAnswer {
        self.reader.filter().ask(key, KeyHash::of(key))
    }

    /// Whether the table has an entry in `range`. It reads two blocks at most.
    pub fn has_entry_in(&self, range: &KeyRange) -> Result<bool> {
        let blocks = self.reader.index().blocks_for(range).len();
        if blocks == 0 || blocks > 2 {
            return Ok(blocks > 0);
        }

        let mut cursor = self.cursor(Scan { range: range.clone(), ..Scan::BACKGROUND });
        Ok(cursor.seek(Some(&range.start))?.is_some())
    }

    /// Estimates, from the index, the share of the table that lies within `range`.
    pub fn share_within(&self, range: &KeyRange) -> f64 {
        if range.covers(&self.range) {
            return 1.0;
        }

        // The blocks at the two ends lie half within it, on average.
        let index = self.reader.index();
        index.blocks_for(range).len().saturating_sub(1) as f64 / index.blocks().max(1) as f64
    }

    pub fn cursor(&self, scan: Scan) -> TableCursor {
        TableCursor::new(self.reader.clone(), scan)
    }
}

/// The cell stays empty if the table was written without samples.
fn stored_samples(reader: &TableReader) -> Result<OnceLock<Samples>> {
    let encoded = &reader.properties().placement.samples;
    if encoded.is_empty() {
        return Ok(OnceLock::new());
    }
    match Samples::decode(encoded.clone()) {
        Ok(samples) => Ok(OnceLock::from(samples)),
        Err(malformed) => Err(reader.metadata_damage(malformed.0)),
    }
}
