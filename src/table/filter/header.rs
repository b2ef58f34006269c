//! The header of a table's filter, which the metadata block holds.
//!
//! The filter itself lies elsewhere in the file, in parts that can be read on their own. A Bloom
//! or custom filter is one part. A Ribbon filter has a part for each column. The header says
//! enough for a budget to be shared out before any part is read.

use std::ops::Range;
use std::sync::Arc;

use bytes::BufMut;

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode};
use crate::base::error::Malformed;
use crate::filter::{
    CodeSlot, CustomName, FilterKind, FilterPolicy, FilterRegistry, KEY_SEED, PrefixRule, ROW_SEED,
    RibbonLayout,
};

/// The filter was built from whole hashes of MurmurHash3 x64-128.
const WHOLE_HASH: u8 = 1;
/// It was built from [narrowed](crate::filter::KeyHash::narrowed) ones.
const NARROWED_HASH: u8 = 2;

/// The unit in which a Ribbon filter grows and shrinks.
pub const RIBBON_WORD_BYTES: usize = 16;
pub const MAX_RIBBON_COLUMNS: u32 = 32;
/// A Ribbon filter with more slots than this for each key is given memory by its slots.
const MAX_SLOTS_PER_KEY: f64 = 1.06;
/// More keys and rows than a byte of a table can stand for.
const MAX_ENTRIES_PER_BYTE: u64 = 128;

#[derive(Clone)]
pub struct FilterHeader {
    pub kind: FilterKind,
    /// Distinct keys, plus distinct rows.
    pub entries: u64,
    pub prefix_rule: Option<PrefixRule>,
    /// The bits per key that the table adds to its store's budget.
    pub budgeted_bits: f64,
    /// Where the parts lie, end to end, each followed by its checksum.
    pub offset: u64,
    pub parts: usize,
    pub part_bytes: usize,
    /// Whether the filter was built from narrowed hashes.
    pub(super) is_narrowed: bool,
    /// Set for a Ribbon filter.
    pub(super) ribbon_layout: Option<Arc<RibbonLayout>>,
    /// Set for a custom filter.
    pub(super) custom: Option<CustomHeader>,
}

#[derive(Clone)]
pub struct CustomHeader {
    pub name: CustomName,
    /// The rate of false positives, as measured when the filter was built.
    pub rate: f64,
    /// Empty until the store is given the code of this name.
    pub code: CodeSlot,
}

impl CustomHeader {
    fn decode(input: &mut Decoder<'_>, registry: &FilterRegistry) -> Result<Self, Malformed> {
        let name = CustomName::decode(input)?;
        let rate = f64::from_bits(input.u64()?);
        Ok(Self { name, rate, code: registry.slot(name) })
    }
}

impl FilterHeader {
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.kind as u8);
        out.push(if self.is_narrowed { NARROWED_HASH } else { WHOLE_HASH });
        out.put_u32_le(KEY_SEED);
        out.put_u32_le(ROW_SEED);

        out.put_varint(self.entries);
        PrefixRule::encode(self.prefix_rule, out);
        out.put_f64_le(self.budgeted_bits);
        out.put_varint(self.offset);
        out.put_varint(self.parts as u64);
        out.put_varint(self.part_bytes as u64);

        if let Some(layout) = &self.ribbon_layout {
            layout.encode(out);
        }
        if let Some(custom) = &self.custom {
            custom.name.encode(out);
            out.put_f64_le(custom.rate);
        }
    }

    /// Returns `None` for a filter that this release cannot ask. No part may reach beyond `limit`.
    pub fn decode(
        mut input: Decoder<'_>,
        limit: u64,
        registry: &FilterRegistry,
    ) -> Result<Option<Self>, Malformed> {
        let Some(kind) = FilterKind::from_tag(input.u8()?) else { return Ok(None) };
        let hash = input.u8()?;
        let key_seed = input.u32()?;
        let row_seed = input.u32()?;
        let is_known_hash = hash == WHOLE_HASH || hash == NARROWED_HASH;
        if !is_known_hash || key_seed != KEY_SEED || row_seed != ROW_SEED {
            return Ok(None);
        }

        let mut header = Self {
            kind,
            entries: input.varint()?,
            prefix_rule: PrefixRule::decode(&mut input)?,
            budgeted_bits: f64::from_bits(input.u64()?),
            offset: input.varint()?,
            parts: input.length()?,
            part_bytes: input.length()?,
            is_narrowed: hash == NARROWED_HASH,
            ribbon_layout: None,
            custom: None,
        };
        if kind == FilterKind::Ribbon {
            header.ribbon_layout = Some(Arc::new(RibbonLayout::decode(&mut input)?));
        }
        if kind == FilterKind::Custom {
            header.custom = Some(CustomHeader::decode(&mut input, registry)?);
        }

        if !header.parts_fit(limit) || !header.figures_are_plausible(limit) {
            return Err(Malformed("the filter's header contradicts itself"));
        }
        Ok(Some(header))
    }

    /// Whether the parts suit the kind of filter, and end by `limit`.
    fn parts_fit(&self, limit: u64) -> bool {
        let suit_kind = match &self.ribbon_layout {
            Some(layout) => {
                (1..=MAX_RIBBON_COLUMNS as usize).contains(&self.parts)
                    && self.part_bytes == layout.column_bytes()
            }
            None => self.parts == 1 && self.part_bytes > 0,
        };

        // The earlier tests keep `extent` from overflowing.
        suit_kind
            && self.offset <= limit
            && self.part_bytes as u64 <= limit
            && self.extent().end <= limit
    }

    fn figures_are_plausible(&self, limit: u64) -> bool {
        (0.0..=FilterPolicy::MAX_BITS_PER_KEY).contains(&self.budgeted_bits)
            && self.custom_rate().is_none_or(|rate| (0.0..=1.0).contains(&rate))
            && self.entries / MAX_ENTRIES_PER_BYTE <= limit
    }

    /// False for a custom filter, until its code is known.
    #[inline]
    pub fn can_be_asked(&self) -> bool {
        match &self.custom {
            Some(custom) => custom.code.get().is_some(),
            None => true,
        }
    }

    pub fn custom_name(&self) -> Option<&str> {
        self.custom.as_ref().map(|custom| custom.name.as_str())
    }

    pub fn custom_rate(&self) -> Option<f64> {
        self.custom.as_ref().map(|custom| custom.rate)
    }

    /// Whether memory can hold some of the filter, and not just all or nothing.
    pub fn is_elastic(&self) -> bool {
        self.ribbon_layout.is_some()
    }

    /// The bytes of the file that a part and its checksum take.
    pub fn part_extent(&self, part: usize) -> Range<u64> {
        let stride = (self.part_bytes + CHECKSUM_BYTES) as u64;
        let start = self.offset + part as u64 * stride;
        start..start + stride
    }

    /// The bytes of the file that the whole filter takes.
    pub fn extent(&self) -> Range<u64> {
        self.offset..self.part_extent(self.parts).start
    }

    /// The bytes of all parts: the most that memory can hold of this filter.
    pub fn full_bytes(&self) -> usize {
        self.parts * self.part_bytes
    }

    /// The memory that a Ribbon filter takes beside its columns.
    pub fn fixed_bytes(&self) -> usize {
        match &self.ribbon_layout {
            Some(layout) => layout.memory_bytes(),
            None => 0,
        }
    }

    /// The bytes of the parts that memory holds at `bits_per_key`.
    pub fn share_bytes(&self, bits_per_key: f64) -> usize {
        if !self.is_elastic() {
            return self.full_bytes();
        }

        // A Ribbon filter over few keys has many spare slots. It gets bits for those too, so that
        // its rate holds.
        let by_keys = self.entries as f64 * bits_per_key / 8.0 - self.fixed_bytes() as f64;
        let by_slots = self.part_bytes as f64 * bits_per_key / MAX_SLOTS_PER_KEY;
        by_keys.max(by_slots) as usize
    }

    /// The bytes of the parts that are loaded when `bytes` are asked for.
    pub fn round_down(&self, bytes: usize) -> usize {
        let unit = if self.is_elastic() { RIBBON_WORD_BYTES } else { self.part_bytes };
        bytes.min(self.full_bytes()) / unit * unit
    }
}
