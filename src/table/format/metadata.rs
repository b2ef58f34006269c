//! All that an open table keeps in memory beside its filters.

use super::block::Dictionary;
use super::footer::{Footer, section};
use super::index::Index;
use super::properties::Properties;
use crate::base::encoding::Decoder;
use crate::base::error::Malformed;
use crate::base::key::KeyRange;
use crate::filter::FilterRegistry;
use crate::table::filter::header::FilterHeader;
use crate::table::filter::range_header::RangeFilterHeader;

pub struct Metadata {
    pub properties: Properties,
    pub index: Index,
    pub dictionaries: Vec<Dictionary>,
    pub filter_header: Option<FilterHeader>,
    pub range_filter_header: Option<RangeFilterHeader>,
    /// Sorted and disjoint. They hide older tables' entries, never this table's own.
    pub deletions: Vec<KeyRange>,
    /// Each section's tag and size.
    pub sections: Vec<(u64, usize)>,
}

impl Metadata {
    pub fn decode(
        bytes: &[u8],
        footer: &Footer,
        known: &FilterRegistry,
    ) -> Result<Self, Malformed> {
        // All that the metadata points to must end where it starts.
        let offset = footer.metadata_offset;
        let (mut properties, mut index, mut filter_header, mut range_filter_header) =
            (None, None, None, None);
        let (mut deletions, mut dictionaries, mut sections) = (Vec::new(), Vec::new(), Vec::new());
        let mut input = Decoder::new(bytes);
        let mut unread = bytes.len();
        while let Some((tag, mut field)) = input.field()? {
            sections.push((tag, unread - input.rest().len()));
            unread = input.rest().len();
            match tag {
                section::PROPERTIES => properties = Some(field),
                section::INDEX => index = Some(Index::decode(field, footer.version, offset)?),
                section::FILTER => filter_header = FilterHeader::decode(field, offset, known)?,
                section::RANGE_FILTER => {
                    range_filter_header = RangeFilterHeader::decode(field, offset)?
                }
                section::RANGE_DELETIONS => {
                    while !field.is_empty() {
                        deletions.push(KeyRange::decode(&mut field)?);
                    }
                }
                section::DICTIONARIES => {
                    while !field.is_empty() && dictionaries.len() < Dictionary::MAX_PER_TABLE {
                        dictionaries.push(Dictionary::new(field.string()?));
                    }
                }
                _ => {}
            }
        }
        let (properties, index) = properties.zip(index).ok_or(Malformed("a section is missing"))?;
        let properties = Properties::decode(properties, index.data_bytes())?;
        Ok(Self {
            properties,
            index,
            dictionaries,
            filter_header,
            range_filter_header,
            deletions,
            sections,
        })
    }

    /// The keys that the table says anything about, if any.
    pub fn key_range(&self) -> Option<KeyRange> {
        let bounds = self.properties.key_bounds.clone();
        let entries = bounds.map(|(first, last)| KeyRange::from_bounds(&(first..=last)));
        KeyRange::spanning(entries.iter().chain(&self.deletions))
    }
}
