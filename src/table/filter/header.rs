//! A table's filter: a header that says all about it, and parts that are read on their own.
//!
//! A Bloom or custom filter is one part. A Ribbon filter has a part for each column.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use bytes::BufMut;

use super::loaded::{Held, HeldCustom, LoadedFilter};
use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode};
use crate::base::error::{Malformed, Result};
use crate::filter::{
    BloomFilter, BuiltFilter, ClassicFilter, CodeSlot, CustomName, FilterKind, FilterPolicy,
    FilterRegistry, KEY_SEED, KeyHashes, PrefixRule, ROW_SEED, RibbonFilter, RibbonLayout,
    build_ribbon,
};

/// MurmurHash3 x64-128: whole, or [narrowed](crate::filter::KeyHash::narrowed).
const WHOLE_HASH: u8 = 1;
const NARROWED_HASH: u8 = 2;
/// The unit in which a Ribbon filter grows and shrinks.
const RIBBON_WORD_BYTES: usize = 16;
/// How many columns a Ribbon filter stores beyond its share, for when its table is hot.
const SPARE_COLUMNS: u32 = 10;
const COLUMNS: RangeInclusive<u32> = 20..=32;

/// How large a new filter is to be.
#[derive(Clone, Copy, Debug)]
pub struct FilterBits {
    /// The bits per key that a Bloom filter gets.
    pub granted: f64,
    /// The bits per key that the table adds to its store's budget.
    pub budgeted: f64,
}

impl FilterBits {
    pub fn exactly(bits_per_key: f64) -> Self {
        Self { granted: bits_per_key, budgeted: bits_per_key }
    }
}

#[derive(Clone)]
pub struct FilterHeader {
    pub kind: FilterKind,
    /// Distinct keys, plus distinct rows.
    pub entries: u64,
    pub prefix_rule: Option<PrefixRule>,
    pub budgeted_bits: f64,
    /// Where the parts lie, end to end, each followed by its checksum.
    pub offset: u64,
    pub parts: usize,
    pub part_bytes: usize,
    is_narrowed: bool,
    /// For a Ribbon filter.
    layout: Option<Arc<RibbonLayout>>,
    custom: Option<CustomHeader>,
}

#[derive(Clone)]
struct CustomHeader {
    name: CustomName,
    /// As measured when the filter was built.
    rate: f64,
    code: CodeSlot,
}

impl FilterHeader {
    /// The header and the parts of a filter that will be written at `offset`.
    pub fn build(
        kind: FilterKind,
        prefix_rule: Option<PrefixRule>,
        digests: KeyHashes,
        bits: FilterBits,
        offset: u64,
    ) -> (Self, Vec<Vec<u8>>) {
        let (mut parts, mut layout) = (vec![Vec::new()], None);
        let (count, is_narrowed) = (digests.count(), digests.are_narrowed());
        let hashes = digests.into_hashes();
        match kind {
            FilterKind::Bloom | FilterKind::Custom => {
                BloomFilter::from_hashes(count, hashes, bits.granted).encode(&mut parts[0])
            }
            FilterKind::Classic => {
                ClassicFilter::from_hashes(count, hashes, bits.granted).encode(&mut parts[0])
            }
            FilterKind::Ribbon => {
                let wanted = bits.budgeted.ceil() as u32 + SPARE_COLUMNS;
                let built =
                    build_ribbon(count, hashes, wanted.clamp(*COLUMNS.start(), *COLUMNS.end()));
                (layout, parts) = (Some(Arc::new(built.layout)), built.columns);
            }
        }
        let header = Self {
            kind,
            entries: count as u64,
            prefix_rule,
            budgeted_bits: bits.budgeted,
            offset,
            parts: parts.len(),
            part_bytes: parts[0].len(),
            is_narrowed,
            layout,
            custom: None,
        };
        (header, parts)
    }

    /// Like `build`, for the bytes and the rate of a custom filter.
    pub fn custom(
        name: CustomName,
        BuiltFilter { bytes: mut part, rate }: BuiltFilter,
        prefix_rule: Option<PrefixRule>,
        entries: usize,
        bits: FilterBits,
        offset: u64,
    ) -> (Self, Vec<Vec<u8>>) {
        // The filter may be empty, and a part may not.
        part.push(0);
        let header = Self {
            kind: FilterKind::Custom,
            entries: entries as u64,
            prefix_rule,
            budgeted_bits: bits.budgeted,
            offset,
            parts: 1,
            part_bytes: part.len(),
            is_narrowed: false,
            layout: None,
            custom: Some(CustomHeader { name, rate, code: CodeSlot::default() }),
        };
        (header, vec![part])
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend([self.kind as u8, if self.is_narrowed { NARROWED_HASH } else { WHOLE_HASH }]);
        out.put_u32_le(KEY_SEED);
        out.put_u32_le(ROW_SEED);
        out.put_varint(self.entries);
        PrefixRule::encode(self.prefix_rule, out);
        out.put_f64_le(self.budgeted_bits);
        out.put_varint(self.offset);
        out.put_varint(self.parts as u64);
        out.put_varint(self.part_bytes as u64);
        self.layout.iter().for_each(|layout| layout.encode(out));
        if let Some(custom) = &self.custom {
            custom.name.encode(out);
            out.put_f64_le(custom.rate);
        }
    }

    /// `None` for a filter that this release cannot ask. No part may reach beyond `limit`.
    pub fn decode(
        mut input: Decoder<'_>,
        limit: u64,
        known: &FilterRegistry,
    ) -> Result<Option<Self>, Malformed> {
        let Some(kind) = FilterKind::from_tag(input.u8()?) else { return Ok(None) };
        let (hash @ (WHOLE_HASH | NARROWED_HASH), KEY_SEED, ROW_SEED) =
            (input.u8()?, input.u32()?, input.u32()?)
        else {
            return Ok(None);
        };
        let this = Self {
            kind,
            entries: input.varint()?,
            prefix_rule: PrefixRule::decode(&mut input)?,
            budgeted_bits: f64::from_bits(input.u64()?),
            offset: input.varint()?,
            parts: input.length()?,
            part_bytes: input.length()?,
            is_narrowed: hash == NARROWED_HASH,
            layout: match kind {
                FilterKind::Ribbon => Some(Arc::new(RibbonLayout::decode(&mut input)?)),
                _ => None,
            },
            custom: match kind {
                FilterKind::Custom => {
                    let (name, rate) =
                        (CustomName::decode(&mut input)?, f64::from_bits(input.u64()?));
                    Some(CustomHeader { name, rate, code: known.slot(name) })
                }
                _ => None,
            },
        };
        let parts_fit = match &this.layout {
            Some(layout) => {
                (1..=*COLUMNS.end() as usize).contains(&this.parts)
                    && this.part_bytes == layout.column_bytes()
            }
            None => this.parts == 1 && this.part_bytes > 0,
        };
        let in_file =
            || this.offset.max(this.part_bytes as u64) <= limit && this.extent().end <= limit;
        let in_range = (0.0..=FilterPolicy::MAX_BITS_PER_KEY).contains(&this.budgeted_bits)
            && this.custom_rate().is_none_or(|rate| (0.0..=1.0).contains(&rate));
        if parts_fit && in_file() && in_range && this.entries / 128 <= limit {
            Ok(Some(this))
        } else {
            Err(Malformed("the filter's header contradicts itself"))
        }
    }

    /// False for a custom filter, until its code is known.
    #[inline]
    pub fn can_be_asked(&self) -> bool {
        self.custom.as_ref().is_none_or(|custom| custom.code.get().is_some())
    }

    pub fn custom_name(&self) -> Option<&str> {
        self.custom.as_ref().map(|custom| custom.name.as_str())
    }

    pub fn custom_rate(&self) -> Option<f64> {
        self.custom.as_ref().map(|custom| custom.rate)
    }

    /// Whether memory can hold some of the filter, and not just all or nothing.
    pub fn is_elastic(&self) -> bool {
        self.layout.is_some()
    }

    /// The bytes of the file that a part and its checksum take.
    pub fn part_extent(&self, part: usize) -> Range<u64> {
        let stride = (self.part_bytes + CHECKSUM_BYTES) as u64;
        let start = self.offset + part as u64 * stride;
        start..start + stride
    }

    pub fn extent(&self) -> Range<u64> {
        self.offset..self.part_extent(self.parts).start
    }

    /// The bytes of all parts: the most that memory can hold of this filter.
    pub fn full_bytes(&self) -> usize {
        self.parts * self.part_bytes
    }

    /// The bytes that a Ribbon filter takes beside its columns.
    pub fn fixed_bytes(&self) -> usize {
        self.layout.as_ref().map_or(0, |layout| layout.memory_bytes())
    }

    /// The bytes of the parts that memory holds at `bits_per_key`. A Ribbon filter over few keys
    /// has many spare slots, and gets bits for those too, so that its rate holds.
    pub fn share_bytes(&self, bits_per_key: f64) -> usize {
        if !self.is_elastic() {
            return self.full_bytes();
        }
        let for_keys = self.entries as f64 * bits_per_key / 8.0 - self.fixed_bytes() as f64;
        for_keys.max(self.part_bytes as f64 * bits_per_key / 1.06) as usize
    }

    /// What is held of the parts when `bytes` are asked for.
    pub fn round_down(&self, bytes: usize) -> usize {
        let unit = if self.is_elastic() { RIBBON_WORD_BYTES } else { self.part_bytes };
        bytes.min(self.full_bytes()) / unit * unit
    }

    /// The filter that takes `bytes` of the parts, made from `filter` and what `read_part` fetches.
    /// The inner error is a part that makes no sense.
    pub fn resize(
        &self,
        filter: &LoadedFilter,
        bytes: usize,
        mut read_part: impl FnMut(usize) -> Result<Vec<u8>>,
    ) -> Result<Result<LoadedFilter, Malformed>> {
        let words = self.round_down(bytes).div_ceil(RIBBON_WORD_BYTES);
        let resized = match (&self.layout, &filter.held) {
            _ if words == 0 => Ok(Held::None),
            (_, Held::Ribbon(held)) => Ok(Held::Ribbon(held.resized(words, read_part)?)),
            (Some(layout), _) => {
                Ok(Held::Ribbon(RibbonFilter::empty(layout.clone()).resized(words, read_part)?))
            }
            _ if let Some(CustomHeader { rate, code, .. }) = &self.custom => {
                let mut bytes = read_part(0)?;
                bytes.pop();
                let held = |&code| HeldCustom { code, bytes: bytes.into(), rate: *rate };
                Ok(code.get().map(held).map_or(Held::None, Held::Custom))
            }
            _ if self.kind == FilterKind::Bloom => {
                BloomFilter::decode(&read_part(0)?).map(Held::Bloom)
            }
            _ => ClassicFilter::decode(&read_part(0)?).map(Held::Classic),
        };
        Ok(resized.map(|held| LoadedFilter { held, is_narrowed: self.is_narrowed }))
    }

    /// Builds a filter with no table around it, and loads its share at `bits_per_key`.
    #[cfg(feature = "lab")]
    pub fn build_in_memory(
        kind: FilterKind,
        digests: KeyHashes,
        bits_per_key: f64,
    ) -> Result<(Self, LoadedFilter)> {
        let (header, parts) =
            Self::build(kind, None, digests, FilterBits::exactly(bits_per_key), 0);
        let read_part = |part: usize| Ok(parts[part].clone());
        let filter =
            header.resize(&LoadedFilter::default(), header.share_bytes(bits_per_key), read_part)?;
        let filter = filter.map_err(|malformed| crate::Error::invalid(malformed.0))?;
        Ok((header, filter))
    }

    /// How many bytes of the parts `filter` stands for.
    pub fn held_bytes(&self, filter: &LoadedFilter) -> usize {
        match &filter.held {
            Held::None => 0,
            Held::Ribbon(ribbon) => ribbon.memory_bytes(),
            Held::Bloom(_) | Held::Classic(_) | Held::Custom(_) => self.part_bytes,
        }
    }
}
