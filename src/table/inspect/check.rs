//! Reads a whole table block by block, going on past damage.

use bytes::Bytes;

use crate::base::entry::Kind;
use crate::base::error::{Error, Malformed, Result};
use crate::base::key::successor;
use crate::filter::{KeyHash, RangeFilter};
use crate::storage::ReadPurpose;
use crate::table::filter::loaded::{FilterAnswer, LoadedFilter};
use crate::table::read::reader::TableReader;

#[derive(Default)]
struct Seen {
    first_key: Option<Bytes>,
    last_key: Vec<u8>,
    entries: u64,
    tombstones: u64,
}

impl TableReader {
    /// Everything that is wrong with the table: checksums, key order, the index, the
    /// properties, and every key against the whole of the stored filters.
    pub fn find_damage(&self) -> Vec<Error> {
        let mut damage = Vec::new();
        let filter =
            self.read_filter(&LoadedFilter::default(), usize::MAX, ReadPurpose::Background);
        let filter = filter.map_err(|error| damage.push(error)).unwrap_or_default();
        // A custom filter that cannot be asked still has a checksum.
        let unknown = self.metadata.filter_header.as_ref().filter(|block| !block.can_be_asked());
        damage.extend(
            unknown
                .and_then(|block| self.read_sealed(block.extent(), ReadPurpose::Background).err()),
        );
        let ranges = self.read_range_filter(ReadPurpose::Background);
        let ranges = ranges.map_err(|error| damage.push(error)).unwrap_or_default();
        let mut seen = Seen::default();
        damage.extend((0..self.index().blocks()).filter_map(|number| {
            self.read_block_afresh(number, |bytes| {
                self.check_entries(number, bytes, &filter, ranges.as_ref(), &mut seen)
            })
            .err()
        }));
        let properties = self.properties();
        let bounds = seen.first_key.map(|first| (first, Bytes::from(seen.last_key)));
        if damage.is_empty()
            && (seen.entries, seen.tombstones, &bounds)
                != (properties.entries, properties.tombstones, &properties.key_bounds)
        {
            let reason = "the properties do not describe the entries";
            damage.push(Error::damaged(&self.file.path, self.footer.metadata_offset, reason));
        }
        damage
    }

    fn check_entries(
        &self,
        number: usize,
        bytes: &[u8],
        filter: &LoadedFilter,
        ranges: Option<&RangeFilter>,
        seen: &mut Seen,
    ) -> Result<(), Malformed> {
        let rule = self.filter_header().and_then(|block| block.prefix_rule);
        self.for_each_entry(number, bytes, |entry| {
            if seen.first_key.is_some() && entry.key <= &seen.last_key[..] {
                return Err(Malformed("keys are out of order"));
            }
            if self.index().block_for(entry.key) != number
                || self.find_in(bytes, entry.key)? != Some(entry.to_record())
            {
                return Err(Malformed("a lookup would not find a stored key"));
            }
            let rows = rule.into_iter().flat_map(|rule| rule.rows(entry.key));
            let mut questions = rows
                .map(|row| (row, KeyHash::of_row(row)))
                .chain([(entry.key, KeyHash::of(entry.key))]);
            if questions.any(|(key, hash)| filter.ask(key, hash) == FilterAnswer::Absent) {
                return Err(Malformed("the filter denies a stored key"));
            }
            if ranges.is_some_and(|ranges| !ranges.may_hold(entry.key, &successor(entry.key))) {
                return Err(Malformed("the range filter denies a stored key"));
            }
            seen.first_key.get_or_insert_with(|| Bytes::copy_from_slice(entry.key));
            entry.key.clone_into(&mut seen.last_key);
            seen.entries += 1;
            seen.tombstones += u64::from(entry.kind == Kind::Tombstone);
            Ok(())
        })?
    }
}
