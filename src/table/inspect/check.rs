//! Reads a whole table block by block, and goes on past damage.

use bytes::Bytes;

use crate::base::entry::{Entry, Kind};
use crate::base::error::{Error, Malformed};
use crate::base::key::successor;
use crate::filter::{KeyHash, PrefixRule, RangeFilter};
use crate::storage::ReadPurpose;
use crate::table::filter::loaded::{FilterAnswer, LoadedFilter};
use crate::table::format::properties::KeyBounds;
use crate::table::read::reader::TableReader;

impl TableReader {
    /// Everything that is wrong with the table. It checks the checksums, the order of the keys, the
    /// index and the properties, and asks the whole of the stored filters about every key.
    pub fn find_damage(&self) -> Vec<Error> {
        let mut damage = Vec::new();
        let mut checker = EntryChecker {
            reader: self,
            filter: self.read_whole_filter(&mut damage),
            prefix_rule: self.filter_header().and_then(|header| header.prefix_rule),
            range_filter: None,
            first_key: None,
            last_key: Vec::new(),
            entries: 0,
            tombstones: 0,
        };
        match self.read_range_filter(ReadPurpose::Background) {
            Ok(range_filter) => checker.range_filter = range_filter,
            Err(error) => damage.push(error),
        }

        for number in 0..self.index().blocks() {
            let checked =
                self.read_uncached_block(number, |block| checker.check_block(number, block));
            if let Err(error) = checked {
                damage.push(error);
            }
        }

        // After other damage the counts are bound to be off.
        if damage.is_empty() && !checker.agrees_with_properties() {
            damage.push(self.metadata_damage("the properties do not describe the entries"));
        }
        damage
    }

    /// All of the stored filter, or an empty one if it is damaged or cannot be asked.
    fn read_whole_filter(&self, damage: &mut Vec<Error>) -> LoadedFilter {
        let purpose = ReadPurpose::Background;

        // A custom filter whose code is not known still has a checksum.
        if let Some(header) = &self.metadata.filter_header
            && !header.can_be_asked()
        {
            if let Err(error) = self.read_checksummed(header.extent(), purpose) {
                damage.push(error);
            }
            return LoadedFilter::default();
        }

        match self.read_filter(&LoadedFilter::default(), usize::MAX, purpose) {
            Ok(filter) => filter,
            Err(error) => {
                damage.push(error);
                LoadedFilter::default()
            }
        }
    }
}

/// Checks a table's entries in order, and keeps count of them.
struct EntryChecker<'a> {
    reader: &'a TableReader,
    filter: LoadedFilter,
    prefix_rule: Option<PrefixRule>,
    range_filter: Option<RangeFilter>,
    first_key: Option<Bytes>,
    last_key: Vec<u8>,
    entries: u64,
    tombstones: u64,
}

impl EntryChecker<'_> {
    fn check_block(&mut self, number: usize, block: &[u8]) -> Result<(), Malformed> {
        let reader = self.reader;
        reader.for_each_entry(number, block, |entry| {
            self.check_entry(number, block, entry)?;
            self.count(entry);
            Ok(())
        })?
    }

    fn check_entry(&self, number: usize, block: &[u8], entry: Entry<'_>) -> Result<(), Malformed> {
        let key = entry.key;
        if self.first_key.is_some() && key <= &self.last_key[..] {
            return Err(Malformed("keys are out of order"));
        }
        if self.reader.index().block_for(key) != number
            || self.reader.search_block(block, key)? != Some(entry.to_record())
        {
            return Err(Malformed("a lookup would not find a stored key"));
        }
        if self.filter_denies(key) {
            return Err(Malformed("the filter denies a stored key"));
        }
        if let Some(range_filter) = &self.range_filter
            && !range_filter.may_hold(key, &successor(key))
        {
            return Err(Malformed("the range filter denies a stored key"));
        }
        Ok(())
    }

    /// Whether the filter rules out `key`, or one of its rows.
    fn filter_denies(&self, key: &[u8]) -> bool {
        if let Some(rule) = self.prefix_rule {
            for row in rule.rows(key) {
                if self.filter.ask(row, KeyHash::of_row(row)) == FilterAnswer::Absent {
                    return true;
                }
            }
        }
        self.filter.ask(key, KeyHash::of(key)) == FilterAnswer::Absent
    }

    fn count(&mut self, entry: Entry<'_>) {
        if self.first_key.is_none() {
            self.first_key = Some(Bytes::copy_from_slice(entry.key));
        }
        entry.key.clone_into(&mut self.last_key);
        self.entries += 1;
        self.tombstones += u64::from(entry.kind == Kind::Tombstone);
    }

    fn agrees_with_properties(self) -> bool {
        let last = Bytes::from(self.last_key);
        let key_bounds = self.first_key.map(|first| KeyBounds { first, last });

        let properties = self.reader.properties();
        self.entries == properties.entries
            && self.tombstones == properties.tombstones
            && key_bounds == properties.key_bounds
    }
}
