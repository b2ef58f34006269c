//! What a table says about itself.

use bytes::Bytes;

use crate::encoding::{Decoder, Encode};
use crate::entry::Time;
use crate::error::Malformed;

const COUNTS: u64 = 1;
const KEY_BOUNDS: u64 = 2;
const HALF_EXPIRED_AT: u64 = 3;
const LINEAGE: u64 = 4;

#[derive(Clone, Debug, Default)]
pub struct Properties {
    pub entries: u64,
    pub tombstones: u64,
    /// The first key and the last, if there are entries.
    pub key_bounds: Option<(Bytes, Bytes)>,
    /// When half of the table's bytes will have expired, if ever.
    pub half_expired_at: Option<Time>,
    pub lineage: Lineage,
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
        if let Some(time) = self.half_expired_at {
            out.put_field(HALF_EXPIRED_AT, |out| out.put_varint(time));
        }
        out.put_field(LINEAGE, |out| {
            out.put_varint(self.lineage.epoch);
            self.lineage.shadowed_by.iter().for_each(|&number| out.put_varint(number));
        });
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
                HALF_EXPIRED_AT => this.half_expired_at = Some(field.varint()?),
                LINEAGE => {
                    this.lineage.epoch = field.varint()?;
                    while !field.is_empty() {
                        this.lineage.shadowed_by.push(field.varint()?);
                    }
                }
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
