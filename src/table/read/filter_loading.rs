//! Moves a table's filters into memory and out of it. A lookup or a scan never does.

use std::ops::Range;
use std::sync::Arc;

use super::reader::TableReader;
use crate::base::encoding::{CHECKSUM_BYTES, salt_at, strip_checksum};
use crate::base::error::Result;
use crate::filter::RangeFilter;
use crate::storage::ReadPurpose;
use crate::table::filter::loaded::LoadedFilter;

impl TableReader {
    /// How many bytes of the stored filter memory holds.
    pub fn loaded_filter_bytes(&self) -> usize {
        match self.filter_header() {
            Some(header) => self.filter().bytes_of_parts(header),
            None => 0,
        }
    }

    /// Holds `bytes` of the stored filter in memory, reading only what is not there yet.
    pub fn resize_filter(&self, bytes: usize, purpose: ReadPurpose) -> Result<()> {
        let resized = self.read_filter(&self.filter(), bytes, purpose)?;
        self.filter.store(Arc::new(resized));
        Ok(())
    }

    /// The memory that the range filter takes when it is loaded, or 0 if there is none.
    pub fn range_filter_bytes(&self) -> usize {
        match &self.metadata.range_filter_header {
            Some(header) => header.memory_bytes,
            None => 0,
        }
    }

    /// The memory that the range filter takes now.
    pub fn loaded_range_filter_bytes(&self) -> usize {
        match &*self.range_filter.load() {
            Some(filter) => filter.memory_bytes(),
            None => 0,
        }
    }

    /// Loads the range filter, if there is one and it is not loaded yet.
    pub fn load_range_filter(&self, purpose: ReadPurpose) -> Result<()> {
        if self.range_filter.load().is_none() {
            let filter = self.read_range_filter(purpose)?;
            self.range_filter.store(filter.map(Arc::new));
        }
        Ok(())
    }

    pub fn unload_range_filter(&self) {
        self.range_filter.store(None);
    }

    /// Makes a filter of `bytes` from the one that is `loaded`, and from the file.
    pub fn read_filter(
        &self,
        loaded: &LoadedFilter,
        bytes: usize,
        purpose: ReadPurpose,
    ) -> Result<LoadedFilter> {
        let Some(header) = self.filter_header() else { return Ok(LoadedFilter::default()) };
        let read_part = |part| self.read_checksummed(header.part_extent(part), purpose);
        loaded.resized(header, bytes, self.path(), read_part)
    }

    /// Reads the range filter from the file, if the table has one.
    pub fn read_range_filter(&self, purpose: ReadPurpose) -> Result<Option<RangeFilter>> {
        let Some(header) = &self.metadata.range_filter_header else { return Ok(None) };
        let bytes = self.read_checksummed(header.extent.clone(), purpose)?;
        match RangeFilter::decode(&bytes) {
            Ok(filter) => Ok(Some(filter)),
            Err(malformed) => Err(malformed.at(self.path(), header.extent.start)),
        }
    }

    /// Reads `extent`, checks the checksum that ends it, and returns what precedes that.
    pub fn read_checksummed(&self, extent: Range<u64>, purpose: ReadPurpose) -> Result<Vec<u8>> {
        let offset = extent.start;
        let mut bytes = self.file.read(extent, purpose)?;
        strip_checksum(&bytes, salt_at(self.footer.salt, offset))
            .map_err(|malformed| malformed.at(self.path(), offset))?;
        bytes.truncate(bytes.len() - CHECKSUM_BYTES);
        Ok(bytes)
    }
}
