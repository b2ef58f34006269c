//! All that an open table keeps in memory beside its filters.

use super::block::Dictionary;
use super::filter_block::FilterBlock;
use super::footer::{Footer, section};
use super::index::Index;
use super::properties::Properties;
use super::range_block::RangeBlock;
use crate::base::encoding::Decoder;
use crate::base::error::Malformed;
use crate::base::key::KeyRange;
use crate::filter::FilterRegistry;

pub struct Description {
    pub properties: Properties,
    pub index: Index,
    pub(super) dictionaries: Vec<Dictionary>,
    pub(super) filter_block: Option<FilterBlock>,
    pub(super) range_block: Option<RangeBlock>,
    /// Sorted and disjoint. They hide older tables' entries, never this table's own.
    pub deletions: Vec<KeyRange>,
    /// Each section's tag and size.
    pub sections: Vec<(u64, usize)>,
}

impl Description {
    pub(super) fn decode(
        bytes: &[u8],
        footer: &Footer,
        known: &FilterRegistry,
    ) -> Result<Self, Malformed> {
        // All that the description points to must end where it starts.
        let offset = footer.description_offset;
        let (mut properties, mut index, mut filter_block, mut range_block) =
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
                section::FILTER => filter_block = FilterBlock::decode(field, offset, known)?,
                section::RANGE_FILTER => range_block = RangeBlock::decode(field, offset)?,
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
        Ok(Self { properties, index, dictionaries, filter_block, range_block, deletions, sections })
    }

    /// The keys that the table says anything about, if any.
    pub fn key_range(&self) -> Option<KeyRange> {
        let bounds = self.properties.key_bounds.clone();
        let entries = bounds.map(|(first, last)| KeyRange::from_bounds(&(first..=last)));
        KeyRange::spanning(entries.iter().chain(&self.deletions))
    }
}
