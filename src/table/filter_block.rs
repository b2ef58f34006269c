//! A table's filter: a header that says all about it, and parts that are read on their own.
//!
//! A Bloom filter is one part. A Ribbon filter has a part for each column.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use bytes::BufMut;

use crate::encoding::{CHECKSUM_BYTES, Decoder, Encode};
use crate::error::{Malformed, Result};
use crate::filter::policy::{FilterKind, FilterPolicy, PrefixRule};
use crate::filter::ribbon::{self, Layout, RibbonFilter};
use crate::filter::{BloomFilter, ClassicFilter, KEY_SEED, KeyHash, ROW_SEED};
use crate::stats::Counters;

const MURMUR3_X64_128: u8 = 1;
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
pub struct FilterBlock {
    pub kind: FilterKind,
    /// Distinct keys, plus distinct rows.
    pub entries: u64,
    pub prefix_rule: Option<PrefixRule>,
    pub budgeted_bits: f64,
    /// Where the parts lie, end to end, each followed by its checksum.
    pub offset: u64,
    pub parts: usize,
    pub part_bytes: usize,
    /// For a Ribbon filter.
    layout: Option<Arc<Layout>>,
}

impl FilterBlock {
    /// The header and the parts of a filter that will be written at `offset`.
    pub fn build(
        kind: FilterKind,
        prefix_rule: Option<PrefixRule>,
        hashes: &[KeyHash],
        bits: FilterBits,
        offset: u64,
    ) -> (Self, Vec<Vec<u8>>) {
        let (mut parts, mut layout) = (vec![Vec::new()], None);
        match kind {
            FilterKind::Bloom => {
                BloomFilter::from_hashes(hashes, bits.granted).encode(&mut parts[0])
            }
            FilterKind::Classic => {
                ClassicFilter::from_hashes(hashes, bits.granted).encode(&mut parts[0])
            }
            FilterKind::Ribbon => {
                let wanted = bits.budgeted.ceil() as u32 + SPARE_COLUMNS;
                let built = ribbon::build(hashes, wanted.clamp(*COLUMNS.start(), *COLUMNS.end()));
                (layout, parts) = (Some(Arc::new(built.0)), built.1);
            }
        }
        let header = Self {
            kind,
            entries: hashes.len() as u64,
            prefix_rule,
            budgeted_bits: bits.budgeted,
            offset,
            parts: parts.len(),
            part_bytes: parts[0].len(),
            layout,
        };
        (header, parts)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend([self.kind as u8, MURMUR3_X64_128]);
        out.put_u32_le(KEY_SEED);
        out.put_u32_le(ROW_SEED);
        out.put_varint(self.entries);
        PrefixRule::encode(self.prefix_rule, out);
        out.put_f64_le(self.budgeted_bits);
        out.put_varint(self.offset);
        out.put_varint(self.parts as u64);
        out.put_varint(self.part_bytes as u64);
        self.layout.iter().for_each(|layout| layout.encode(out));
    }

    /// `None` for a filter that this release cannot ask. No part may reach beyond `limit`.
    pub fn decode(mut input: Decoder<'_>, limit: u64) -> Result<Option<Self>, Malformed> {
        let Some(kind) = FilterKind::from_tag(input.u8()?) else { return Ok(None) };
        if (input.u8()?, input.u32()?, input.u32()?) != (MURMUR3_X64_128, KEY_SEED, ROW_SEED) {
            return Ok(None);
        }
        let this = Self {
            kind,
            entries: input.varint()?,
            prefix_rule: PrefixRule::decode(&mut input)?,
            budgeted_bits: f64::from_bits(input.u64()?),
            offset: input.varint()?,
            parts: input.length()?,
            part_bytes: input.length()?,
            layout: match kind {
                FilterKind::Ribbon => Some(Arc::new(Layout::decode(&mut input)?)),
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
        let in_range = (0.0..=FilterPolicy::MAX_BITS_PER_KEY).contains(&this.budgeted_bits);
        if parts_fit && in_file() && in_range && this.entries / 128 <= limit {
            Ok(Some(this))
        } else {
            Err(Malformed("the filter's header contradicts itself"))
        }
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

    /// The filter that takes `bytes` of the parts, made from `held` and what `read_part` fetches.
    /// The inner error is a part that makes no sense.
    pub fn resize(
        &self,
        held: &Filter,
        bytes: usize,
        mut read_part: impl FnMut(usize) -> Result<Vec<u8>>,
    ) -> Result<Result<Filter, Malformed>> {
        let words = self.round_down(bytes).div_ceil(RIBBON_WORD_BYTES);
        Ok(match (&self.layout, held) {
            _ if words == 0 => Ok(Filter::None),
            (_, Filter::Ribbon(held)) => Ok(Filter::Ribbon(held.resized(words, read_part)?)),
            (Some(layout), _) => {
                Ok(Filter::Ribbon(RibbonFilter::empty(layout.clone()).resized(words, read_part)?))
            }
            _ if self.kind == FilterKind::Bloom => {
                BloomFilter::decode(&read_part(0)?).map(Filter::Bloom)
            }
            _ => ClassicFilter::decode(&read_part(0)?).map(Filter::Classic),
        })
    }

    /// How many bytes of the parts `filter` stands for.
    pub fn held_bytes(&self, filter: &Filter) -> usize {
        match filter {
            Filter::None => 0,
            Filter::Ribbon(ribbon) => ribbon.memory_bytes(),
            Filter::Bloom(_) | Filter::Classic(_) => self.part_bytes,
        }
    }
}

/// What memory holds of a table's filter.
#[derive(Default)]
pub enum Filter {
    #[default]
    None,
    Bloom(BloomFilter),
    Classic(ClassicFilter),
    Ribbon(RibbonFilter),
}

/// Evaluates `$body` with `$filter` bound to whichever filter there is, or else `$none`.
macro_rules! with_filter {
    ($this:expr, |$filter:ident| $body:expr, $none:expr) => {
        match $this {
            Filter::Bloom($filter) => $body,
            Filter::Ribbon($filter) => $body,
            Filter::Classic($filter) => $body,
            Filter::None => $none,
        }
    };
}

impl Filter {
    /// Whether the key may be there, or `None` if there is no filter to ask.
    #[inline]
    pub fn ask(&self, hash: KeyHash) -> Option<bool> {
        with_filter!(self, |filter| Some(filter.contains_hash(hash)), None)
    }

    /// Like `ask`, and counts the question and the answer.
    #[inline]
    pub fn ask_counted(&self, hash: KeyHash, counters: &Counters) -> Option<bool> {
        let maybe = self.ask(hash)?;
        counters.filter_checks.add(1);
        counters.filter_skips.add(u64::from(!maybe));
        Some(maybe)
    }

    #[inline]
    pub fn prefetch(&self, hash: KeyHash) {
        with_filter!(self, |filter| filter.prefetch(hash), ());
    }

    pub fn memory_bytes(&self) -> usize {
        with_filter!(self, |filter| filter.memory_bytes(), 0)
    }

    pub fn false_positive_rate(&self) -> f64 {
        with_filter!(self, |filter| filter.false_positive_rate(), 1.0)
    }
}
