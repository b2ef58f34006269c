//! What a table says about itself.

use bytes::Bytes;

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;

const COUNTS: u64 = 1;
const KEY_BOUNDS: u64 = 2;
const LINEAGE: u64 = 4;
const KEYSPACE: u64 = 5;
const SAMPLES: u64 = 6;
const VALUE_FILES: u64 = 7;

#[derive(Clone, Debug, Default)]
pub struct Properties {
    pub entries: u64,
    pub tombstones: u64,
    /// The first key and the last, if there are entries.
    pub key_bounds: Option<(Bytes, Bytes)>,
    pub placement: Placement,
}

/// What a store notes in its tables, in encodings of its own. A lone table has none of it.
#[derive(Clone, Debug, Default)]
pub struct Placement {
    pub lineage: Lineage,
    /// The table's keyspace, unless that is the default one.
    pub keyspace: Bytes,
    /// A sample of the entries.
    pub samples: Bytes,
    /// The files that the table's pointers lead into.
    pub value_files: Bytes,
}

/// Where a table stands among its store's tables. Only a repair without a manifest needs this.
#[derive(Clone, Debug, Default)]
pub struct Lineage {
    /// Grows with every flush and bulk load. A compaction takes that of the store it began on.
    pub epoch: u64,
    /// The tables that were written before this one but hold newer data for some of its keys.
    pub shadowed_by: Vec<u64>,
}

impl Properties {
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_field(COUNTS, |out| {
            out.put_varint(self.entries);
            out.put_varint(self.tombstones);
        });
        if let Some((first, last)) = &self.key_bounds {
            out.put_field(KEY_BOUNDS, |out| {
                out.put_string(first);
                out.put_string(last);
            });
        }
        let Placement { lineage, keyspace, samples, value_files } = &self.placement;
        out.put_field(LINEAGE, |out| {
            out.put_varint(lineage.epoch);
            lineage.shadowed_by.iter().for_each(|&number| out.put_varint(number));
        });
        for (tag, bytes) in [(KEYSPACE, keyspace), (SAMPLES, samples), (VALUE_FILES, value_files)] {
            if !bytes.is_empty() {
                out.put_field(tag, |out| out.extend_from_slice(bytes));
            }
        }
    }

    /// `data_bytes` bounds the counts, which sums and ratios elsewhere rely on.
    pub fn decode(mut input: Decoder<'_>, data_bytes: u64) -> Result<Self, Malformed> {
        let mut this = Self::default();
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                COUNTS => (this.entries, this.tombstones) = (field.varint()?, field.varint()?),
                KEY_BOUNDS => {
                    let mut key = || field.string().map(Bytes::copy_from_slice);
                    this.key_bounds = Some((key()?, key()?));
                }
                LINEAGE => {
                    this.placement.lineage.epoch = field.varint()?;
                    while !field.is_empty() {
                        this.placement.lineage.shadowed_by.push(field.varint()?);
                    }
                }
                KEYSPACE => this.placement.keyspace = Bytes::copy_from_slice(field.rest()),
                SAMPLES => this.placement.samples = Bytes::copy_from_slice(field.rest()),
                VALUE_FILES => this.placement.value_files = Bytes::copy_from_slice(field.rest()),
                _ => {}
            }
        }
        let bounds_fit = match &this.key_bounds {
            Some((first, last)) => first <= last && this.entries > 0,
            None => data_bytes == 0,
        };
        if !bounds_fit || this.tombstones > this.entries || this.entries > data_bytes * 64 {
            return Err(Malformed("the properties contradict each other"));
        }
        Ok(this)
    }
}
