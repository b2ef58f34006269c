//! A segment's record: how its keys are numbered, and which slots they occupy.

use super::elias_fano::{EliasFanoSet, encode_set};
use super::numbering::{Numbering, StoredNumbering};
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;

/// A record, read in place.
pub struct Record<'a> {
    /// The length of the prefix that all the segment's keys share with its fence.
    pub prefix_len: usize,
    pub numbering: StoredNumbering<'a>,
    /// The number of the segment's first key, which is in slot 0.
    pub lowest: u64,
    /// How many numbers share a slot. It is never zero.
    slot_width: u64,
    pub occupied_slots: EliasFanoSet<'a>,
}

impl<'a> Record<'a> {
    pub fn encode(prefix_len: usize, numbering: &Numbering, slot_width: u64) -> Vec<u8> {
        let mut record = Vec::new();
        record.put_varint(prefix_len as u64);
        numbering.encode(&mut record);
        record.put_varint(numbering.lowest());
        record.put_varint(slot_width);
        encode_set(&numbering.occupied_slots(slot_width), &mut record);
        record
    }

    /// Fails if the record is empty, or makes no sense.
    #[inline(always)]
    pub fn decode(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let prefix_len = input.length()?;
        let numbering = StoredNumbering::decode(&mut input)?;
        let lowest = input.varint()?;
        let slot_width = input.varint()?.max(1);
        let occupied_slots = EliasFanoSet::decode(input)?;
        Ok(Self { prefix_len, numbering, lowest, slot_width, occupied_slots })
    }

    #[inline(always)]
    pub fn slot_of(&self, number: u64) -> u64 {
        number.saturating_sub(self.lowest) / self.slot_width
    }
}
