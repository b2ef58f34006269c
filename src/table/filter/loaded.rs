//! What memory holds of a table's filter, whatever its kind.

use std::path::Path;

use super::header::{CustomHeader, FilterHeader, RIBBON_WORD_BYTES};
use crate::base::error::{Malformed, Result};
use crate::base::stats::Counters;
use crate::filter::{BloomFilter, ClassicFilter, FilterKind, GuardedFilter, KeyHash, RibbonFilter};

/// What a table's filter says of a key or a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FilterAnswer {
    /// The table surely does not hold it.
    Absent,
    /// The table holds it, unless this is a false positive.
    Maybe,
    /// Memory holds no filter to ask.
    NoFilter,
}

/// A filter in memory. It never changes, but is replaced. The default holds nothing.
#[derive(Default)]
pub struct LoadedFilter {
    contents: FilterContents,
    /// Whether it was built from narrowed hashes.
    is_narrowed: bool,
}

#[derive(Default)]
enum FilterContents {
    #[default]
    None,
    Bloom(BloomFilter),
    Classic(ClassicFilter),
    Ribbon(RibbonFilter),
    Custom(LoadedCustom),
}

struct LoadedCustom {
    code: GuardedFilter,
    bytes: Box<[u8]>,
    rate: f64,
}

impl LoadedFilter {
    /// Asks about a key or a row, whose hash is `hash`.
    #[inline(always)]
    pub fn ask(&self, key: &[u8], hash: KeyHash) -> FilterAnswer {
        let may_contain = match &self.contents {
            FilterContents::Bloom(filter) => filter.contains_hash(self.as_built(hash)),
            FilterContents::Ribbon(filter) => filter.contains_hash(self.as_built(hash)),
            FilterContents::Classic(filter) => filter.contains_hash(self.as_built(hash)),
            FilterContents::Custom(custom) => custom.code.may_contain(&custom.bytes, key),
            FilterContents::None => return FilterAnswer::NoFilter,
        };
        if may_contain { FilterAnswer::Maybe } else { FilterAnswer::Absent }
    }

    /// Like `ask`, and counts the question and the answer.
    #[inline(always)]
    pub fn ask_counted(&self, key: &[u8], hash: KeyHash, counters: &Counters) -> FilterAnswer {
        let answer = self.ask(key, hash);
        if answer != FilterAnswer::NoFilter {
            counters.filter_checks.add(1);
            counters.filter_skips.add(u64::from(answer == FilterAnswer::Absent));
        }
        answer
    }

    /// Has the processor fetch the memory that `ask` will read for this hash.
    #[inline(always)]
    pub fn prefetch(&self, hash: KeyHash) {
        match &self.contents {
            FilterContents::Bloom(filter) => filter.prefetch(self.as_built(hash)),
            FilterContents::Ribbon(filter) => filter.prefetch(self.as_built(hash)),
            FilterContents::Classic(filter) => filter.prefetch(self.as_built(hash)),
            FilterContents::Custom(_) | FilterContents::None => {}
        }
    }

    /// The hash in the form that the filter was built from.
    #[inline]
    fn as_built(&self, hash: KeyHash) -> KeyHash {
        if self.is_narrowed { hash.narrowed() } else { hash }
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.contents {
            FilterContents::Bloom(filter) => filter.memory_bytes(),
            FilterContents::Ribbon(filter) => filter.memory_bytes(),
            FilterContents::Classic(filter) => filter.memory_bytes(),
            FilterContents::Custom(custom) => custom.bytes.len(),
            FilterContents::None => 0,
        }
    }

    /// The share of absent keys that it lets through.
    pub fn false_positive_rate(&self) -> f64 {
        match &self.contents {
            FilterContents::Bloom(filter) => filter.false_positive_rate(),
            FilterContents::Ribbon(filter) => filter.false_positive_rate(),
            FilterContents::Classic(filter) => filter.false_positive_rate(),
            FilterContents::Custom(custom) => custom.rate,
            FilterContents::None => 1.0,
        }
    }

    /// How many bytes of the stored parts it stands for.
    pub fn bytes_of_parts(&self, header: &FilterHeader) -> usize {
        match &self.contents {
            FilterContents::None => 0,
            FilterContents::Ribbon(filter) => filter.memory_bytes(),
            _ => header.part_bytes,
        }
    }

    /// The same filter with `bytes` of its parts in memory. `read_part` fetches a part from the
    /// table at `path`. A Ribbon filter reads only the columns that it lacks.
    pub fn resized(
        &self,
        header: &FilterHeader,
        bytes: usize,
        path: &Path,
        mut read_part: impl FnMut(usize) -> Result<Vec<u8>>,
    ) -> Result<Self> {
        let bytes = header.round_down(bytes);
        let contents = if bytes == 0 {
            FilterContents::None
        } else if let Some(layout) = &header.ribbon_layout {
            let words = bytes / RIBBON_WORD_BYTES;
            let resized = match &self.contents {
                FilterContents::Ribbon(loaded) => loaded.resized(words, read_part)?,
                _ => RibbonFilter::empty(layout.clone()).resized(words, read_part)?,
            };
            FilterContents::Ribbon(resized)
        } else {
            FilterContents::from_only_part(header, read_part(0)?)
                .map_err(|malformed| malformed.at(path, header.offset))?
        };
        Ok(Self { contents, is_narrowed: header.is_narrowed })
    }
}

impl FilterContents {
    /// A filter of any kind but Ribbon.
    fn from_only_part(header: &FilterHeader, part: Vec<u8>) -> Result<Self, Malformed> {
        if let Some(custom) = &header.custom {
            Ok(Self::custom(custom, part))
        } else if header.kind == FilterKind::Bloom {
            Ok(Self::Bloom(BloomFilter::decode(&part)?))
        } else {
            Ok(Self::Classic(ClassicFilter::decode(&part)?))
        }
    }

    fn custom(header: &CustomHeader, mut part: Vec<u8>) -> Self {
        let Some(&code) = header.code.get() else { return Self::None };
        // The last byte is padding.
        part.pop();
        Self::Custom(LoadedCustom { code, bytes: part.into(), rate: header.rate })
    }
}
