//! Gathers a new table's keys and rows, and builds its filter from them.

use std::sync::Arc;

use super::header::{CustomHeader, FilterHeader, MAX_RIBBON_COLUMNS};
use crate::base::events::event;
use crate::filter::{
    BloomFilter, BuiltFilter, ClassicFilter, CodeSlot, CustomName, FilterKind, FilterPolicy,
    GuardedFilter, KeyHash, KeyHashes, NamedFilter, PrefixRule, build_ribbon,
};

/// How many columns a Ribbon filter stores beyond its share, for when its table is hot.
const SPARE_RIBBON_COLUMNS: u32 = 10;
const MIN_RIBBON_COLUMNS: u32 = 20;

/// How large a new filter is to be.
#[derive(Clone, Copy, Debug)]
pub struct FilterBits {
    /// The bits per key that a Bloom filter gets.
    pub granted: f64,
    /// The bits per key that the table adds to its store's budget.
    pub budgeted: f64,
}

impl FilterBits {
    /// For a filter that gets just what it adds to the budget.
    pub fn exactly(bits_per_key: f64) -> Self {
        Self { granted: bits_per_key, budgeted: bits_per_key }
    }
}

/// A filter that is ready to be written. The writer must set the header's `offset`.
pub struct NewFilter {
    pub header: FilterHeader,
    pub parts: Vec<Vec<u8>>,
}

pub struct FilterBuilder {
    prefix_rule: Option<PrefixRule>,
    input: FilterInput,
}

/// The keys and rows so far.
enum FilterInput {
    /// The table gets no filter.
    Unwanted,
    /// The built-in filters need only hashes.
    Hashes { kind: FilterKind, hashes: KeyHashes },
    /// A custom filter is given the keys themselves.
    Keys { name: CustomName, code: GuardedFilter, keys: PackedKeys },
}

/// Keys that lie end to end in one buffer.
#[derive(Default)]
struct PackedKeys {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl PackedKeys {
    #[inline]
    fn push(&mut self, key: &[u8]) {
        self.bytes.extend_from_slice(key);
        self.ends.push(self.bytes.len());
    }

    fn to_slices(&self) -> Vec<&[u8]> {
        let mut keys = Vec::with_capacity(self.ends.len());
        let mut start = 0;
        for &end in &self.ends {
            keys.push(&self.bytes[start..end]);
            start = end;
        }
        keys
    }
}

impl FilterBuilder {
    pub fn new(policy: &FilterPolicy) -> Self {
        let hashes_for = |kind| FilterInput::Hashes { kind, hashes: KeyHashes::default() };
        let input = match (policy.kind, policy.custom) {
            (None, _) => FilterInput::Unwanted,
            (_, Some(NamedFilter { name, code: Some(code) })) => {
                FilterInput::Keys { name, code, keys: PackedKeys::default() }
            }
            // A tool that inherits a store's policy does not have the code of its custom filter.
            (Some(FilterKind::Custom), _) => hashes_for(FilterKind::Bloom),
            (Some(kind), _) => hashes_for(kind),
        };
        Self { prefix_rule: policy.prefix_rule, input }
    }

    /// Adds a key, and those of its rows that are new. `shared` is how many leading bytes it
    /// shares with the key before.
    #[inline]
    pub fn add(&mut self, key: &[u8], shared: usize) {
        // A row is new unless the key before starts with it too.
        let new_rows = |rule: PrefixRule| rule.rows(key).filter(|row| row.len() > shared);

        match &mut self.input {
            FilterInput::Unwanted => {}
            FilterInput::Hashes { hashes, .. } => {
                hashes.push(KeyHash::of(key));
                if let Some(rule) = self.prefix_rule {
                    for row in new_rows(rule) {
                        hashes.push(KeyHash::of_row(row));
                    }
                }
            }
            FilterInput::Keys { keys, .. } => {
                // A custom filter gets sorted and distinct keys, and a row sorts before its keys.
                if let Some(rule) = self.prefix_rule {
                    for row in new_rows(rule).filter(|row| row.len() < key.len()) {
                        keys.push(row);
                    }
                }
                keys.push(key);
            }
        }
    }

    /// The keys and rows that the filter will hold.
    pub fn entries(&self) -> usize {
        match &self.input {
            FilterInput::Unwanted => 0,
            FilterInput::Hashes { hashes, .. } => hashes.count(),
            FilterInput::Keys { keys, .. } => keys.ends.len(),
        }
    }

    /// The bytes of the keys that are kept whole.
    pub fn key_bytes(&self) -> usize {
        match &self.input {
            FilterInput::Keys { keys, .. } => keys.bytes.len(),
            FilterInput::Unwanted | FilterInput::Hashes { .. } => 0,
        }
    }

    /// Builds the filter, if the table is to have one.
    pub fn finish(self, bits: FilterBits) -> Option<NewFilter> {
        let mut filter = match self.input {
            FilterInput::Unwanted => return None,
            FilterInput::Hashes { kind, hashes } => NewFilter::built_in(kind, hashes, bits),
            FilterInput::Keys { name, code, keys } => {
                NewFilter::custom(name, code, &keys.to_slices(), bits)?
            }
        };
        filter.header.prefix_rule = self.prefix_rule;
        Some(filter)
    }
}

impl NewFilter {
    /// A filter of `parts`, with the fields of the header that every kind has.
    fn new(kind: FilterKind, entries: usize, bits: FilterBits, parts: Vec<Vec<u8>>) -> Self {
        let header = FilterHeader {
            kind,
            entries: entries as u64,
            prefix_rule: None,
            budgeted_bits: bits.budgeted,
            offset: 0,
            parts: parts.len(),
            part_bytes: parts[0].len(),
            is_narrowed: false,
            ribbon_layout: None,
            custom: None,
        };
        Self { header, parts }
    }

    fn built_in(kind: FilterKind, hashes: KeyHashes, bits: FilterBits) -> Self {
        let count = hashes.count();
        let is_narrowed = hashes.are_narrowed();
        let hashes = hashes.into_hashes();

        let mut ribbon_layout = None;
        let parts = match kind {
            FilterKind::Bloom | FilterKind::Custom => {
                let mut part = Vec::new();
                BloomFilter::from_hashes(count, hashes, bits.granted).encode(&mut part);
                vec![part]
            }
            FilterKind::Classic => {
                let mut part = Vec::new();
                ClassicFilter::from_hashes(count, hashes, bits.granted).encode(&mut part);
                vec![part]
            }
            FilterKind::Ribbon => {
                let wanted_columns = bits.budgeted.ceil() as u32 + SPARE_RIBBON_COLUMNS;
                let columns = wanted_columns.clamp(MIN_RIBBON_COLUMNS, MAX_RIBBON_COLUMNS);
                let ribbon = build_ribbon(count, hashes, columns);
                ribbon_layout = Some(Arc::new(ribbon.layout));
                ribbon.columns
            }
        };

        let mut filter = Self::new(kind, count, bits, parts);
        filter.header.is_narrowed = is_narrowed;
        filter.header.ribbon_layout = ribbon_layout;
        filter
    }

    /// Returns `None` if there are no keys, or if the user's code fails.
    fn custom(
        name: CustomName,
        code: GuardedFilter,
        keys: &[&[u8]],
        bits: FilterBits,
    ) -> Option<Self> {
        if keys.is_empty() {
            return None;
        }
        let BuiltFilter { bytes: mut part, rate } = match code.build(keys, bits.budgeted) {
            Ok(built) => built,
            Err(fault) => {
                event!(Warn, "a table gets no filter: {name:?} {fault}");
                return None;
            }
        };

        // The filter may be empty, and a part may not, so it ends with a byte of padding.
        part.push(0);

        let mut filter = Self::new(FilterKind::Custom, keys.len(), bits, vec![part]);
        filter.header.custom = Some(CustomHeader { name, rate, code: CodeSlot::default() });
        Some(filter)
    }
}

#[cfg(feature = "lab")]
mod in_memory {
    use std::path::Path;

    use super::{FilterBits, NewFilter};
    use crate::base::error::Result;
    use crate::filter::{FilterKind, KeyHashes};
    use crate::table::filter::header::FilterHeader;
    use crate::table::filter::loaded::LoadedFilter;

    impl FilterHeader {
        /// Builds a filter with no table around it, and loads its share at `bits_per_key`.
        pub fn build_in_memory(
            kind: FilterKind,
            hashes: KeyHashes,
            bits_per_key: f64,
        ) -> Result<(Self, LoadedFilter)> {
            let bits = FilterBits::exactly(bits_per_key);
            let NewFilter { header, parts } = NewFilter::built_in(kind, hashes, bits);

            let bytes = header.share_bytes(bits_per_key);
            let read_part = |part: usize| Ok(parts[part].clone());
            let no_file = Path::new("");
            let filter = LoadedFilter::default().resized(&header, bytes, no_file, read_part)?;
            Ok((header, filter))
        }
    }
}
