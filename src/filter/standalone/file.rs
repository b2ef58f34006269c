//! The filter file: a signature, a header and the array, each under its own checksum.
//!
//! It passes through a small buffer, so a filter of gigabytes is never in memory twice.

use std::io::{self, Read, Write};
use std::path::Path;

use bytes::BufMut;

use super::any::Filter;
use super::counting::CountingFilter;
use crate::base::encoding::{CHECKSUM_BYTES, Decoder, Encode, Signature, checksum, strip_checksum};
use crate::base::error::{During, Error, Malformed, Result};
use crate::filter::bloom::BloomFilter;
use crate::filter::bloom::array::{self, Array, Element};
use crate::filter::bloom::classic::ClassicFilter;
use crate::filter::bloom::hashing::{HashFamily, Hashing};
use crate::filter::bloom::shape::{Kind, Shape};

const SIGNATURE: Signature = Signature { magic: *b"SKIPFILT", version: 1 };
const HEADER_BYTES: usize = 24 + CHECKSUM_BYTES;
const ARRAY_OFFSET: u64 = (Signature::BYTES + HEADER_BYTES) as u64;
const CHUNK_BYTES: usize = 64 << 10;
/// A header can claim any size, so memory is reserved for at most this many times what has come.
const TRUST: u64 = 16;

/// A header gives each of these as its index.
const KINDS: [Kind; 3] = [Kind::Bloom, Kind::Classic, Kind::Counting];
const FAMILIES: [HashFamily; 4] =
    [HashFamily::Murmur3, HashFamily::Fnv1a, HashFamily::TwoWise, HashFamily::ThreeWise];
const INDEPENDENT: [bool; 2] = [false, true];

impl Filter {
    /// The filter as a versioned, checksummed file that is the same on every platform.
    pub fn to_bytes(&self) -> Vec<u8> {
        let array_bytes = self.shape().array_bytes() as usize;
        let mut bytes = Vec::with_capacity(ARRAY_OFFSET as usize + array_bytes + CHECKSUM_BYTES);
        self.write_to(&mut bytes).expect("writing to a Vec cannot fail");
        bytes
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave. Any damage is an error.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::read_from(bytes, "the filter")
    }

    /// Writes what [`to_bytes`](Self::to_bytes) gives, without a copy in memory.
    pub fn write_to(&self, mut sink: impl Write) -> io::Result<()> {
        let mut start = Vec::new();
        SIGNATURE.encode(&mut start);
        encode_header(self.shape(), self.hashing(), &mut start);
        sink.write_all(&start)?;
        match self {
            Self::Bloom(filter) => write_array(&filter.lines, sink),
            Self::Classic(filter) => write_array(&filter.words, sink),
            Self::Counting(filter) => write_array(&filter.words, sink),
        }
    }

    /// Reads a filter file to its end, without a copy in memory. Errors call it `name`.
    pub fn read_from(source: impl Read, name: impl AsRef<Path>) -> Result<Self> {
        let path = name.as_ref();
        let mut file = FileReader { source, path, buffer: Vec::new() };
        SIGNATURE.strip(file.up_to(Signature::BYTES)?, path, 0)?;
        let (shape, hashing) = decode_header(file.up_to(HEADER_BYTES)?)
            .map_err(|malformed| malformed.at(path, Signature::BYTES as u64))?;
        let bytes = shape.array_bytes();
        Ok(match shape.kind {
            Kind::Bloom => BloomFilter::from_parts(shape, file.array(bytes)?).into(),
            Kind::Classic => ClassicFilter::from_parts(shape, hashing, file.array(bytes)?).into(),
            Kind::Counting => CountingFilter { shape, words: file.array(bytes)? }.into(),
        })
    }
}

fn encode_header(shape: Shape, hashing: Hashing, out: &mut Vec<u8>) {
    fn code<T: PartialEq>(all: &[T], value: T) -> u8 {
        all.iter().position(|each| *each == value).expect("every value has a code") as u8
    }
    let start = out.len();
    out.put_u8(code(&KINDS, shape.kind));
    out.put_u8(shape.probes as u8);
    out.put_u8(code(&FAMILIES, hashing.family));
    out.put_u8(code(&INDEPENDENT, hashing.independent));
    out.put_u32_le(hashing.seed);
    out.put_u64_le(shape.bits);
    out.put_u64_le(shape.keys);
    out.put_checksum(start, 0);
}

fn decode_header(sealed: &[u8]) -> Result<(Shape, Hashing), Malformed> {
    const UNKNOWN: Malformed = Malformed("this release does not know the filter's kind or hash");
    fn value<T: Copy>(all: &[T], code: u8) -> Result<T, Malformed> {
        all.get(usize::from(code)).copied().ok_or(UNKNOWN)
    }
    if sealed.len() < HEADER_BYTES {
        return Err(Malformed("the file is cut short"));
    }
    let mut input = Decoder::new(strip_checksum(sealed, 0)?);
    let (kind, probes) = (value(&KINDS, input.u8()?)?, input.u8()?.into());
    let hashing = Hashing {
        family: value(&FAMILIES, input.u8()?)?,
        independent: value(&INDEPENDENT, input.u8()?)?,
        seed: input.u32()?,
    };
    if kind != Kind::Classic && hashing != Hashing::default() {
        return Err(UNKNOWN);
    }
    Ok((Shape { kind, probes, bits: input.u64()?, keys: input.u64()? }.validated()?, hashing))
}

fn write_array<T: Element>(elements: &[T], mut sink: impl Write) -> io::Result<()> {
    let (mut buffer, mut sum) = (Vec::new(), 0);
    for chunk in elements.chunks(CHUNK_BYTES / size_of::<T>()) {
        buffer.clear();
        array::encode(chunk, &mut buffer);
        sum = checksum(&buffer, sum);
        sink.write_all(&buffer)?;
    }
    sink.write_all(&sum.to_le_bytes())
}

struct FileReader<'a, R> {
    source: R,
    path: &'a Path,
    buffer: Vec<u8>,
}

impl<R: Read> FileReader<'_, R> {
    /// Fewer bytes only at the end of the file.
    fn up_to(&mut self, bytes: usize) -> Result<&[u8]> {
        self.buffer.clear();
        let mut part = self.source.by_ref().take(bytes as u64);
        part.read_to_end(&mut self.buffer).during("read", self.path)?;
        Ok(&self.buffer)
    }

    fn array<T: Element>(&mut self, bytes: u64) -> Result<Array<T>> {
        let path = self.path;
        let damaged = |reason| Err(Error::damaged(path, ARRAY_OFFSET, reason));
        let (mut array, mut sum) = (Array::default(), 0);
        let (mut read, mut reserved) = (0, 0);
        while read < bytes {
            let wanted = (bytes - read).min(CHUNK_BYTES as u64) as usize;
            let chunk = self.up_to(wanted)?;
            if chunk.len() < wanted {
                return damaged("the file is cut short");
            }
            read += wanted as u64;
            if read > reserved {
                // Steps that end at the full size keep the last copy small.
                let mut steps = std::iter::successors(Some(bytes), |step| Some(step / TRUST));
                reserved = steps.find(|step| step / TRUST < read).unwrap_or(bytes);
                array.reserve(reserved)?;
            }
            sum = checksum(chunk, sum);
            array.append(chunk);
        }
        match self.up_to(CHECKSUM_BYTES + 1)? {
            end if end.len() < CHECKSUM_BYTES => damaged("the file is cut short"),
            end if end.len() > CHECKSUM_BYTES => damaged("more bytes follow the filter"),
            end if end != sum.to_le_bytes() => damaged("checksum mismatch"),
            _ => Ok(array),
        }
    }
}
