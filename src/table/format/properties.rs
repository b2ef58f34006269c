//! The section of the metadata block in which a table describes its contents.

use bytes::{BufMut, Bytes};

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::storage::FileId;

// The tags of the fields. A reader skips those that it does not know.
const COUNTS: u64 = 1;
const KEY_BOUNDS: u64 = 2;
const LINEAGE: u64 = 4;
const KEYSPACE: u64 = 5;
const SAMPLES: u64 = 6;
const VALUE_FILES: u64 = 7;
const FILE_ID: u64 = 8;

/// More entries than a byte of data blocks can stand for, however well they compress.
const MAX_ENTRIES_PER_BYTE: u64 = 64;

#[derive(Clone, Debug, Default)]
pub struct Properties {
    /// Tombstones included.
    pub entries: u64,
    pub tombstones: u64,
    /// `None` if there are no entries.
    pub key_bounds: Option<KeyBounds>,
    pub placement: Placement,
}

/// The keys of a table's first and last entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyBounds {
    pub first: Bytes,
    pub last: Bytes,
}

impl KeyBounds {
    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        &self.first[..] <= key && key <= &self.last[..]
    }

    pub fn to_range(&self) -> KeyRange {
        KeyRange::from_bounds::<&[u8]>(&(&self.first[..]..=&self.last[..]))
    }
}

/// What a store notes in its tables, in encodings of its own. A lone table has none of it.
#[derive(Clone, Debug, Default)]
pub struct Placement {
    pub lineage: Lineage,
    /// `None` before the store's format version 3.
    pub file_id: Option<FileId>,
    /// The table's keyspace. Before format version 3, the default one's tables left it out.
    pub keyspace: Bytes,
    /// A sample of the entries.
    pub samples: Bytes,
    /// The files that the table's pointers lead into.
    pub value_files: Bytes,
}

/// Where a table stands among its store's tables. Only a repair without a manifest needs this.
#[derive(Clone, Debug, Default)]
pub struct Lineage {
    /// The commit that the table stands for: a flush's last, or the next at a bulk load's start.
    /// A compaction takes the highest in its tree.
    pub sequence: Sequence,
    /// The tables that were written before this one but hold newer data for some of its keys.
    pub shadowed_by: Vec<u64>,
}

impl Lineage {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.sequence.0);
        for &number in &self.shadowed_by {
            out.put_varint(number);
        }
    }

    fn decode(mut input: Decoder<'_>) -> Result<Self, Malformed> {
        let sequence = Sequence(input.varint()?);
        let mut shadowed_by = Vec::new();
        while !input.is_empty() {
            shadowed_by.push(input.varint()?);
        }
        Ok(Self { sequence, shadowed_by })
    }
}

impl Properties {
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_field(COUNTS, |out| {
            out.put_varint(self.entries);
            out.put_varint(self.tombstones);
        });
        if let Some(bounds) = &self.key_bounds {
            out.put_field(KEY_BOUNDS, |out| {
                out.put_string(&bounds.first);
                out.put_string(&bounds.last);
            });
        }

        let placement = &self.placement;
        out.put_field(LINEAGE, |out| placement.lineage.encode(out));
        put_unless_empty(out, KEYSPACE, &placement.keyspace);
        put_unless_empty(out, SAMPLES, &placement.samples);
        put_unless_empty(out, VALUE_FILES, &placement.value_files);
        if placement.file_id.is_some() {
            out.put_field(FILE_ID, |out| out.put_u64_le(FileId::to_stored(placement.file_id)));
        }
    }

    /// `data_bytes` is the size of the table's data blocks. It bounds the counts, which sums and
    /// ratios elsewhere rely on.
    pub fn decode(mut input: Decoder<'_>, data_bytes: u64) -> Result<Self, Malformed> {
        let mut properties = Self::default();
        while let Some((tag, mut field)) = input.field()? {
            let placement = &mut properties.placement;
            match tag {
                COUNTS => {
                    properties.entries = field.varint()?;
                    properties.tombstones = field.varint()?;
                }
                KEY_BOUNDS => {
                    let first = Bytes::copy_from_slice(field.string()?);
                    let last = Bytes::copy_from_slice(field.string()?);
                    properties.key_bounds = Some(KeyBounds { first, last });
                }
                LINEAGE => placement.lineage = Lineage::decode(field)?,
                FILE_ID => placement.file_id = FileId::from_stored(field.u64()?),
                KEYSPACE => placement.keyspace = Bytes::copy_from_slice(field.rest()),
                SAMPLES => placement.samples = Bytes::copy_from_slice(field.rest()),
                VALUE_FILES => placement.value_files = Bytes::copy_from_slice(field.rest()),
                _ => {}
            }
        }

        if !properties.are_consistent(data_bytes) {
            return Err(Malformed("the properties contradict each other"));
        }
        Ok(properties)
    }

    fn are_consistent(&self, data_bytes: u64) -> bool {
        let bounds_fit = match &self.key_bounds {
            Some(bounds) => bounds.first <= bounds.last && self.entries > 0,
            None => data_bytes == 0,
        };
        bounds_fit
            && self.tombstones <= self.entries
            && self.entries <= data_bytes * MAX_ENTRIES_PER_BYTE
    }
}

fn put_unless_empty(out: &mut Vec<u8>, tag: u64, bytes: &[u8]) {
    if !bytes.is_empty() {
        out.put_field(tag, |out| out.extend_from_slice(bytes));
    }
}
