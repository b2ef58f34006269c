//! The filter file: a signature, a header and the array, each under its own checksum.
//!
//! It passes through a small buffer, so a filter of gigabytes is never in memory twice.

use std::io::{self, Read, Write};
use std::path::Path;

use super::any::Filter;
use super::counting::CountingFilter;
use super::header::Header;
use crate::base::encoding::{CHECKSUM_BYTES, Signature, checksum};
use crate::base::error::{During, Error, Result};
use crate::filter::bloom::{Array, BloomFilter, ClassicFilter, Element, Kind, encode_elements};

const SIGNATURE: Signature = Signature { magic: *b"SKIPFILT", version: 1 };
const HEADER_OFFSET: usize = Signature::BYTES;
const ARRAY_OFFSET: usize = HEADER_OFFSET + Header::BYTES;
const CHUNK_BYTES: usize = 64 << 10;
/// A header can claim any size, so memory is reserved for at most this many times the bytes that
/// have been read.
const MAX_RESERVATION_RATIO: u64 = 16;

impl Filter {
    /// The filter as a versioned, checksummed file that is the same on every platform.
    pub fn to_bytes(&self) -> Vec<u8> {
        let array_bytes = self.shape().array_bytes() as usize;
        let mut bytes = Vec::with_capacity(ARRAY_OFFSET + array_bytes + CHECKSUM_BYTES);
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
        let header = Header { shape: self.shape(), hashing: self.hashing() };
        header.encode(&mut start);
        sink.write_all(&start)?;

        match self {
            Self::Bloom(filter) => write_array(filter.lines(), sink),
            Self::Classic(filter) => write_array(filter.words(), sink),
            Self::Counting(filter) => write_array(filter.words(), sink),
        }
    }

    /// Reads a filter file to its end, without a copy in memory. Errors call it `name`.
    pub fn read_from(source: impl Read, name: impl AsRef<Path>) -> Result<Self> {
        let mut file = FileReader { source, path: name.as_ref(), buffer: Vec::new() };
        let Header { shape, hashing } = file.read_header()?;

        let array_bytes = shape.array_bytes();
        match shape.kind {
            Kind::Bloom => {
                let lines = file.read_array(array_bytes)?;
                Ok(Self::Bloom(BloomFilter::from_parts(shape, lines)))
            }
            Kind::Classic => {
                let words = file.read_array(array_bytes)?;
                Ok(Self::Classic(ClassicFilter::from_parts(shape, hashing, words)))
            }
            Kind::Counting => {
                let words = file.read_array(array_bytes)?;
                Ok(Self::Counting(CountingFilter::from_parts(shape, words)))
            }
        }
    }
}

/// Writes the array, and then its checksum.
fn write_array<T: Element>(elements: &[T], mut sink: impl Write) -> io::Result<()> {
    let mut buffer = Vec::new();
    let mut running_checksum = 0;
    for chunk in elements.chunks(CHUNK_BYTES / size_of::<T>()) {
        buffer.clear();
        encode_elements(chunk, &mut buffer);
        running_checksum = checksum(&buffer, running_checksum);
        sink.write_all(&buffer)?;
    }
    sink.write_all(&running_checksum.to_le_bytes())
}

struct FileReader<'a, R> {
    source: R,
    /// What errors call the file.
    path: &'a Path,
    buffer: Vec<u8>,
}

impl<R: Read> FileReader<'_, R> {
    /// Checks the signature, and reads the header that follows it.
    fn read_header(&mut self) -> Result<Header> {
        let path = self.path;
        let signature = self.read_up_to(Signature::BYTES)?;
        SIGNATURE.strip(signature, path, 0)?;

        let header = self.read_up_to(Header::BYTES)?;
        Header::decode(header).map_err(|malformed| malformed.at(path, HEADER_OFFSET as u64))
    }

    /// Reads the rest of the file: an array of `array_bytes`, and its checksum.
    fn read_array<T: Element>(&mut self, array_bytes: u64) -> Result<Array<T>> {
        let mut array = Array::default();
        let mut running_checksum = 0;
        let mut read_bytes = 0;
        let mut reserved_bytes = 0;
        while read_bytes < array_bytes {
            let wanted = (array_bytes - read_bytes).min(CHUNK_BYTES as u64) as usize;
            let chunk = self.read_up_to(wanted)?;
            if chunk.len() < wanted {
                return Err(self.damaged_array("the file is cut short"));
            }
            read_bytes += wanted as u64;

            if read_bytes > reserved_bytes {
                reserved_bytes = next_reservation(array_bytes, read_bytes);
                array.reserve(reserved_bytes)?;
            }
            running_checksum = checksum(chunk, running_checksum);
            array.extend_from_bytes(chunk);
        }

        self.check_end(running_checksum)?;
        Ok(array)
    }

    /// Checks that the file ends with this checksum, and that nothing follows it.
    fn check_end(&mut self, array_checksum: u32) -> Result<()> {
        let end = self.read_up_to(CHECKSUM_BYTES + 1)?;
        if end.len() < CHECKSUM_BYTES {
            return Err(self.damaged_array("the file is cut short"));
        }
        if end.len() > CHECKSUM_BYTES {
            return Err(self.damaged_array("more bytes follow the filter"));
        }
        if end != array_checksum.to_le_bytes() {
            return Err(self.damaged_array("checksum mismatch"));
        }
        Ok(())
    }

    /// Returns fewer bytes than were asked for only at the end of the file.
    fn read_up_to(&mut self, bytes: usize) -> Result<&[u8]> {
        self.buffer.clear();
        let mut part = self.source.by_ref().take(bytes as u64);
        part.read_to_end(&mut self.buffer).during("read", self.path)?;
        Ok(&self.buffer)
    }

    fn damaged_array(&self, reason: &'static str) -> Error {
        Error::damaged(self.path, ARRAY_OFFSET as u64, reason)
    }
}

/// How much memory to reserve for an array of `array_bytes`, once `read_bytes` of it have come.
///
/// The steps are counted down from the full size, so that the last and largest copy stays small.
fn next_reservation(array_bytes: u64, read_bytes: u64) -> u64 {
    let mut reservation = array_bytes;
    while reservation / MAX_RESERVATION_RATIO >= read_bytes {
        reservation /= MAX_RESERVATION_RATIO;
    }
    reservation
}
