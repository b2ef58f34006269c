//! The metadata block: all that an open table keeps in memory beside its filters.
//!
//! It is a series of sections, each with a tag and a length. A reader skips those that it does
//! not know.

use bytes::BytesMut;

use super::block::Dictionary;
use super::footer::Footer;
use super::index::Index;
use super::properties::Properties;
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::key::KeyRange;
use crate::filter::FilterRegistry;
use crate::table::filter::header::FilterHeader;
use crate::table::filter::range_header::RangeFilterHeader;

// The tags of the sections.
const PROPERTIES: u64 = 1;
const INDEX: u64 = 2;
const FILTER: u64 = 3;
const RANGE_DELETIONS: u64 = 4;
const RANGE_FILTER: u64 = 5;
const DICTIONARIES: u64 = 6;

/// The keys of range deletions share allocations of about this size. It is small, since a clone of
/// any one key keeps the whole of it.
const DELETION_KEYS_CHUNK_BYTES: usize = 4096;

/// The metadata block of a table that is being written.
pub struct NewMetadata<'a> {
    pub properties: Properties,
    /// Already encoded.
    pub index: Vec<u8>,
    /// Already encoded. It is empty if the table has none.
    pub dictionaries: &'a [u8],
    pub filter_header: Option<FilterHeader>,
    pub range_filter_header: Option<RangeFilterHeader>,
    pub range_deletions: &'a [KeyRange],
}

impl NewMetadata<'_> {
    pub fn encode(self) -> Vec<u8> {
        let mut block = Vec::new();
        block.put_field(PROPERTIES, |out| self.properties.encode(out));
        block.put_field(INDEX, |out| *out = self.index);
        if !self.dictionaries.is_empty() {
            block.put_field(DICTIONARIES, |out| out.extend_from_slice(self.dictionaries));
        }
        if let Some(header) = self.filter_header {
            block.put_field(FILTER, |out| header.encode(out));
        }
        if let Some(header) = self.range_filter_header {
            block.put_field(RANGE_FILTER, |out| header.encode(out));
        }
        if !self.range_deletions.is_empty() {
            block.put_field(RANGE_DELETIONS, |out| {
                for range in self.range_deletions {
                    range.encode(out);
                }
            });
        }
        block
    }
}

/// The metadata block of an open table.
pub struct Metadata {
    pub properties: Properties,
    pub index: Index,
    pub dictionaries: Vec<Dictionary>,
    pub filter_header: Option<FilterHeader>,
    pub range_filter_header: Option<RangeFilterHeader>,
    /// Sorted and disjoint. They hide older tables' entries, never this table's own.
    pub range_deletions: Vec<KeyRange>,
    /// In the order in which they are stored.
    pub sections: Vec<SectionSize>,
}

/// What one section takes of the metadata block, with its tag and length.
pub struct SectionSize {
    tag: u64,
    pub bytes: usize,
}

impl SectionSize {
    pub fn name(&self) -> &'static str {
        match self.tag {
            PROPERTIES => "properties",
            INDEX => "index",
            FILTER => "filter header",
            RANGE_DELETIONS => "range deletions",
            RANGE_FILTER => "range filter header",
            DICTIONARIES => "dictionaries",
            _ => "unknown",
        }
    }
}

impl Metadata {
    pub fn decode(
        bytes: &[u8],
        footer: &Footer,
        registry: &FilterRegistry,
    ) -> Result<Self, Malformed> {
        // All that the metadata block points to must end where it starts.
        let limit = footer.metadata_offset;

        let mut properties = None;
        let mut index = None;
        let mut dictionaries = Vec::new();
        let mut filter_header = None;
        let mut range_filter_header = None;
        let mut range_deletions = Vec::new();
        let mut sections = Vec::new();

        let mut input = Decoder::new(bytes);
        let mut unread_bytes = bytes.len();
        while let Some((tag, section)) = input.field()? {
            sections.push(SectionSize { tag, bytes: unread_bytes - input.rest().len() });
            unread_bytes = input.rest().len();

            match tag {
                // The properties are checked against the index, so they are decoded last.
                PROPERTIES => properties = Some(section),
                INDEX => index = Some(Index::decode(section, footer.version, limit)?),
                FILTER => filter_header = FilterHeader::decode(section, limit, registry)?,
                RANGE_FILTER => range_filter_header = RangeFilterHeader::decode(section, limit)?,
                RANGE_DELETIONS => decode_range_deletions(section, &mut range_deletions)?,
                DICTIONARIES => decode_dictionaries(section, &mut dictionaries)?,
                _ => {}
            }
        }

        let (Some(properties), Some(index)) = (properties, index) else {
            return Err(Malformed("a section is missing"));
        };
        Ok(Self {
            properties: Properties::decode(properties, index.data_bytes())?,
            index,
            dictionaries,
            filter_header,
            range_filter_header,
            range_deletions,
            sections,
        })
    }

    /// The keys that the table says anything about, if any.
    pub fn key_range(&self) -> Option<KeyRange> {
        let of_entries = self.properties.key_bounds.as_ref().map(|bounds| bounds.to_range());
        KeyRange::spanning(of_entries.iter().chain(&self.range_deletions))
    }

    /// The memory that the index, the dictionaries and the range deletions take.
    pub fn memory_bytes(&self) -> usize {
        let dictionary_bytes = self.dictionaries.len() * Dictionary::MEMORY_BYTES;
        let deletion_bytes: usize = self.range_deletions.iter().map(KeyRange::memory_bytes).sum();
        self.index.memory_bytes() + dictionary_bytes + deletion_bytes
    }
}

fn decode_range_deletions(
    mut input: Decoder<'_>,
    out: &mut Vec<KeyRange>,
) -> Result<(), Malformed> {
    let mut keys = BytesMut::new();
    while !input.is_empty() {
        let range = KeyRange::decode(&mut input)?;
        if keys.capacity() < range.key_bytes() {
            let later_bytes = input.rest().len().min(DELETION_KEYS_CHUNK_BYTES);
            keys = BytesMut::with_capacity(range.key_bytes() + later_bytes);
        }
        out.push(range.copy_into(&mut keys));
    }
    out.shrink_to_fit();
    Ok(())
}

fn decode_dictionaries(mut input: Decoder<'_>, out: &mut Vec<Dictionary>) -> Result<(), Malformed> {
    while !input.is_empty() && out.len() < Dictionary::MAX_PER_TABLE {
        out.push(Dictionary::new(input.string()?));
    }
    Ok(())
}
