//! An open table's filters: loading them, and sparing reads with them.

use std::ops::Range;
use std::sync::Arc;

use super::reader::TableReader;
use crate::base::encoding::{CHECKSUM_BYTES, salt_at, strip_checksum};
use crate::base::error::Result;
use crate::base::key::{KeyRange, compare};
use crate::filter::{EnclosingRow, KeyHash, RangeFilter};
use crate::storage::Absence;
use crate::storage::ReadPurpose;
use crate::table::filter::header::FilterHeader;
use crate::table::filter::loaded::{FilterAnswer, LoadedFilter};

/// Which of a table's filters let a range through. If none did, none was asked.
#[derive(Clone, Copy, Default)]
pub struct Admission {
    by_row: bool,
    /// The range is all of that row, so if it is empty the filter was wrong.
    is_whole_row: bool,
    by_range_filter: bool,
}

impl TableReader {
    /// The filter's header, if there is one that can be asked.
    pub fn filter_header(&self) -> Option<&FilterHeader> {
        self.metadata.filter_header.as_ref().filter(|block| block.can_be_asked())
    }

    /// `None` if the table has no entry in `range`, for all that its key bounds, its filters and
    /// the cache of false positives can tell. Counts the filters asked, and reads nothing.
    pub fn may_hold(&self, range: &KeyRange) -> Option<Admission> {
        let (first, last) = self.properties().key_bounds.as_ref().filter(|_| !range.is_empty())?;
        let (start, mut admission) = (&range.start[..], Admission::default());
        let Some(end) = range.end.key().filter(|end| compare(end, last).is_le()) else {
            return compare(start, last).is_le().then_some(admission);
        };
        if compare(start, first).is_le() {
            return compare(first, end).is_lt().then_some(admission);
        }
        let counters = || self.file.storage.local_counters();
        if let Some(rule) = self.filter_header().and_then(|block| block.prefix_rule)
            && let Some(EnclosingRow { row, is_whole_row }) = rule.enclosing_row(range)
        {
            match self.filter().ask_counted(row, KeyHash::of_row(row), counters()) {
                FilterAnswer::Absent => return None,
                FilterAnswer::Maybe => {
                    admission = Admission { by_row: true, is_whole_row, ..admission }
                }
                FilterAnswer::NoFilter => {}
            }
        }
        if self.metadata.range_filter_header.is_some()
            && let Some(filter) = &*self.range_filter.load()
        {
            admission.by_range_filter = filter.may_hold(start, end);
            let counters = counters();
            counters.range_filter_checks.add(1);
            if !admission.by_range_filter {
                counters.range_filter_skips.add(1);
                self.count_mistakes(admission);
                return None;
            }
        }
        if (admission.by_row || admission.by_range_filter)
            && self.remembers(&Absence::of_range(self.file.id, start, end))
        {
            self.count_mistakes(admission);
            return None;
        }
        Some(admission)
    }

    /// Notes that a range which `may_hold` let through has no entry in this table.
    pub fn note_empty(&self, range: &KeyRange, admission: Admission) {
        if let Some(end) = range.end.key().filter(|_| admission.by_row || admission.by_range_filter)
        {
            self.count_mistakes(admission);
            self.remember(&Absence::of_range(self.file.id, &range.start, end));
        }
    }

    /// Whether `key`, which the filter has let through, was lately found not to be here.
    #[inline]
    pub fn is_known_false_positive(&self, key: &[u8], hash: KeyHash) -> bool {
        self.remembers(&Absence::of_key(self.file.id, key, hash))
    }

    /// Notes that `key`, which the filter has let through, has no entry in this table.
    #[cold]
    pub fn note_false_positive(&self, key: &[u8], hash: KeyHash) {
        self.file.storage.local_counters().false_positives.add(1);
        self.remember(&Absence::of_key(self.file.id, key, hash));
    }

    fn count_mistakes(&self, admission: Admission) {
        let counters = self.file.storage.local_counters();
        counters.false_positives.add(admission.is_whole_row.into());
        counters.range_filter_false_positives.add(admission.by_range_filter.into());
    }

    #[inline]
    fn remembers(&self, absence: &Absence<'_>) -> bool {
        let storage = &self.file.storage;
        let is_known = storage.false_positive_cache().is_some_and(|cache| cache.contains(absence));
        if is_known {
            storage.local_counters().false_positive_cache_hits.add(1);
        }
        is_known
    }

    fn remember(&self, absence: &Absence<'_>) {
        self.file.storage.false_positive_cache().inspect(|cache| cache.insert(absence));
    }

    /// How many bytes of the stored filter memory holds.
    pub fn loaded_filter_bytes(&self) -> usize {
        self.filter_header().map_or(0, |block| block.held_bytes(&self.filter.load()))
    }

    /// Holds `bytes` of the stored filter in memory, reading only what is not there yet.
    pub fn resize_filter(&self, bytes: usize, purpose: ReadPurpose) -> Result<()> {
        let filter = self.read_filter(&self.filter.load(), bytes, purpose)?;
        self.filter.store(Arc::new(filter));
        Ok(())
    }

    /// The memory that the range filter takes when it is held, or 0 if there is none.
    pub fn range_filter_bytes(&self) -> usize {
        self.metadata.range_filter_header.as_ref().map_or(0, |block| block.memory_bytes)
    }

    pub fn loaded_range_filter_bytes(&self) -> usize {
        self.range_filter.load().as_ref().map_or(0, |filter| filter.memory_bytes())
    }

    /// Loads the range filter, if there is one and it is not held yet.
    pub fn load_range_filter(&self, purpose: ReadPurpose) -> Result<()> {
        if self.range_filter.load().is_none() {
            self.range_filter.store(self.read_range_filter(purpose)?.map(Arc::new));
        }
        Ok(())
    }

    pub fn unload_range_filter(&self) {
        self.range_filter.store(None);
    }

    pub fn read_filter(
        &self,
        held: &LoadedFilter,
        bytes: usize,
        purpose: ReadPurpose,
    ) -> Result<LoadedFilter> {
        let Some(block) = self.filter_header() else { return Ok(LoadedFilter::default()) };
        let read_part = |part| self.read_sealed(block.part_extent(part), purpose);
        let filter = block.resize(held, bytes, read_part)?;
        filter.map_err(|malformed| malformed.at(&self.file.path, block.offset))
    }

    pub fn read_range_filter(&self, purpose: ReadPurpose) -> Result<Option<RangeFilter>> {
        let Some(block) = &self.metadata.range_filter_header else { return Ok(None) };
        let filter = RangeFilter::decode(&self.read_sealed(block.extent.clone(), purpose)?);
        filter.map(Some).map_err(|malformed| malformed.at(&self.file.path, block.extent.start))
    }

    /// What `extent` holds before its checksum.
    pub fn read_sealed(&self, extent: Range<u64>, purpose: ReadPurpose) -> Result<Vec<u8>> {
        let mut bytes = self.file.read(extent.clone(), purpose)?;
        strip_checksum(&bytes, salt_at(self.footer.salt, extent.start))
            .map_err(|malformed| malformed.at(&self.file.path, extent.start))?;
        bytes.truncate(bytes.len() - CHECKSUM_BYTES);
        Ok(bytes)
    }
}
