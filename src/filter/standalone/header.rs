//! The header of a filter file: the filter's shape and hashing, under a checksum.

use bytes::BufMut;

use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode, strip_checksum};
use crate::base::error::Malformed;
use crate::filter::bloom::{HashFamily, Hashing, Kind, Shape};

// A header stores a value as its index in one of these lists, so their order must never change.
const KIND_CODES: [Kind; 3] = [Kind::Bloom, Kind::Classic, Kind::Counting];
const FAMILY_CODES: [HashFamily; 4] =
    [HashFamily::Murmur3, HashFamily::Fnv1a, HashFamily::TwoWise, HashFamily::ThreeWise];
const INDEPENDENT_CODES: [bool; 2] = [false, true];

const UNKNOWN_CODE: Malformed = Malformed("this release does not know the filter's kind or hash");

pub struct Header {
    pub shape: Shape,
    pub hashing: Hashing,
}

impl Header {
    pub const BYTES: usize = 24 + CHECKSUM_BYTES;

    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.put_u8(code_of(&KIND_CODES, self.shape.kind));
        out.put_u8(self.shape.probes as u8);
        out.put_u8(code_of(&FAMILY_CODES, self.hashing.family));
        out.put_u8(code_of(&INDEPENDENT_CODES, self.hashing.independent));
        out.put_u32_le(self.hashing.seed);
        out.put_u64_le(self.shape.bits);
        out.put_u64_le(self.shape.keys);
        out.put_checksum(start, 0);
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        if bytes.len() < Self::BYTES {
            return Err(Malformed("the file is cut short"));
        }
        let mut input = Decoder::new(strip_checksum(bytes, 0)?);

        let kind = value_of(&KIND_CODES, input.u8()?)?;
        let probes = input.u8()?.into();
        let family = value_of(&FAMILY_CODES, input.u8()?)?;
        let independent = value_of(&INDEPENDENT_CODES, input.u8()?)?;
        let seed = input.u32()?;
        let bits = input.u64()?;
        let keys = input.u64()?;

        // Only a classic filter has a choice of hashing.
        let hashing = Hashing { family, independent, seed };
        if kind != Kind::Classic && hashing != Hashing::default() {
            return Err(UNKNOWN_CODE);
        }

        let shape = Shape { kind, bits, probes, keys };
        shape.validate()?;
        Ok(Self { shape, hashing })
    }
}

fn code_of<T: PartialEq>(codes: &[T], value: T) -> u8 {
    let index = codes.iter().position(|listed| *listed == value);
    index.expect("every value has a code") as u8
}

fn value_of<T: Copy>(codes: &[T], code: u8) -> Result<T, Malformed> {
    codes.get(usize::from(code)).copied().ok_or(UNKNOWN_CODE)
}
