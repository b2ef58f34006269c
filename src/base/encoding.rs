//! The pieces every file format is made of: integers, byte strings, tagged fields and checksums.

use std::path::Path;

use crate::base::error::{Error, Malformed, Result};

/// The length of a CRC-32 on disk.
pub const CHECKSUM_BYTES: usize = 4;
const MAX_VARINT_BYTES: usize = 10;
/// This bit is set in every byte of a varint but the last. The other seven hold the value.
const CONTINUATION_BIT: u8 = 0x80;

const CUT_SHORT: Malformed = Malformed("the data ends in the middle of a field");

/// Appends encoded values to a buffer. Fixed-width integers come from [`bytes::BufMut`].
pub trait Encode {
    /// An unsigned LEB128 integer: seven bits to a byte, the lowest first.
    fn put_varint(&mut self, value: u64);
    /// A length, then that many bytes.
    fn put_string(&mut self, bytes: &[u8]);
    /// A tag, then a string that `body` fills, so that a reader can step over it.
    fn put_field(&mut self, tag: u64, body: impl FnOnce(&mut Vec<u8>));
    /// The CRC-32 of everything from `start` on, begun from `salt`.
    fn put_checksum(&mut self, start: usize, salt: u32);
}

impl Encode for Vec<u8> {
    #[inline]
    fn put_varint(&mut self, mut value: u64) {
        while value >= u64::from(CONTINUATION_BIT) {
            self.push(value as u8 | CONTINUATION_BIT);
            value >>= 7;
        }
        self.push(value as u8);
    }

    #[inline]
    fn put_string(&mut self, bytes: &[u8]) {
        self.put_varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    fn put_field(&mut self, tag: u64, body: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = Vec::new();
        body(&mut bytes);
        self.put_varint(tag);
        self.put_string(&bytes);
    }

    #[inline]
    fn put_checksum(&mut self, start: usize, salt: u32) {
        let sum = checksum(&self[start..], salt);
        self.extend_from_slice(&sum.to_le_bytes());
    }
}

/// The CRC-32 of `bytes`, begun from `salt`. Given the checksum of earlier bytes as its salt, it
/// is the checksum of them all.
#[inline]
pub fn checksum(bytes: &[u8], salt: u32) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(salt);
    hasher.update(bytes);
    hasher.finalize()
}

/// The salt of a store's log or table.
pub fn file_salt(store_id: u64, number: u64) -> u32 {
    let identity = [store_id.to_le_bytes(), number.to_le_bytes()];
    checksum(identity.as_flattened(), 0)
}

/// The salt for the bytes at `offset`, so that good bytes in the wrong place do not pass.
#[inline]
pub fn salt_at(file_salt: u32, offset: u64) -> u32 {
    file_salt ^ offset as u32
}

/// Checks the CRC-32 that ends `sealed`, and returns what precedes it.
#[inline]
pub fn strip_checksum(sealed: &[u8], salt: u32) -> Result<&[u8], Malformed> {
    let (body, stored) = sealed.split_last_chunk::<CHECKSUM_BYTES>().ok_or(CUT_SHORT)?;
    let matches = checksum(body, salt) == u32::from_le_bytes(*stored);

    // A fuzzer cannot guess checksums, and the decoders behind them must hold on their own.
    if !matches && !cfg!(fuzzing) {
        return Err(Malformed("checksum mismatch"));
    }
    Ok(body)
}

/// The magic number and version that identify one kind of file.
pub struct Signature {
    pub magic: [u8; 8],
    pub version: u32,
}

impl Signature {
    /// Magic, version and a checksum of both, which tells a newer file from a damaged one.
    pub const BYTES: usize = 16;

    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.magic);
        out.extend_from_slice(&self.version.to_le_bytes());
        out.put_checksum(start, 0);
    }

    /// Checks the signature that starts `bytes`, read at `offset`, and returns what follows it.
    pub fn strip<'a>(&self, bytes: &'a [u8], path: &Path, offset: u64) -> Result<&'a [u8]> {
        self.version_of(bytes, path, offset)?;
        Ok(&bytes[Self::BYTES..])
    }

    /// The version in the signature that starts `bytes`, which must not be newer than this one.
    pub fn version_of(&self, bytes: &[u8], path: &Path, offset: u64) -> Result<u32> {
        let found = self.decode_version(bytes).map_err(|malformed| malformed.at(path, offset))?;
        if found > self.version {
            return Err(Error::NewerFormat {
                path: path.into(),
                found,
                supported: self.version,
                feature: None,
            });
        }
        Ok(found)
    }

    fn decode_version(&self, bytes: &[u8]) -> Result<u32, Malformed> {
        let sealed = bytes.get(..Self::BYTES).ok_or(Malformed("the file is too short"))?;
        if !sealed.starts_with(&self.magic) {
            return Err(Malformed("wrong magic number: cut short, or another kind of file"));
        }

        let magic_and_version = strip_checksum(sealed, 0)?;
        Decoder::new(&magic_and_version[self.magic.len()..]).u32()
    }
}

/// Reads encoded values from untrusted bytes, and never past their end.
#[derive(Clone)]
pub struct Decoder<'a> {
    rest: &'a [u8],
}

impl<'a> Decoder<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// The bytes that have not been read.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    #[inline]
    pub fn bytes(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..len).ok_or(CUT_SHORT)
    }

    #[inline]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (array, rest) = self.rest.split_first_chunk().ok_or(CUT_SHORT)?;
        self.rest = rest;
        Ok(*array)
    }

    #[inline]
    pub fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_le_bytes)
    }

    #[inline]
    pub fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_le_bytes)
    }

    #[inline]
    pub fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_le_bytes)
    }

    #[inline(always)]
    pub fn varint(&mut self) -> Result<u64, Malformed> {
        // Nearly all varints have one byte or two, and those are read inline.
        let (value, rest) = match *self.rest {
            [only @ ..CONTINUATION_BIT, ref rest @ ..] => (only.into(), rest),
            [low, high @ ..CONTINUATION_BIT, ref rest @ ..] => {
                ((u64::from(high) << 7) | u64::from(low & !CONTINUATION_BIT), rest)
            }
            _ => split_long_varint(self.rest)?,
        };
        self.rest = rest;
        Ok(value)
    }

    /// A varint that counts something in memory.
    #[inline(always)]
    pub fn length(&mut self) -> Result<usize, Malformed> {
        usize::try_from(self.varint()?).map_err(|_| Malformed("a length is too large"))
    }

    /// A length, then that many bytes.
    #[inline(always)]
    pub fn string(&mut self) -> Result<&'a [u8], Malformed> {
        let len = self.length()?;
        self.bytes(len)
    }

    /// The tag and body of the next field, if any.
    pub fn field(&mut self) -> Result<Option<(u64, Decoder<'a>)>, Malformed> {
        if self.is_empty() {
            return Ok(None);
        }
        let tag = self.varint()?;
        let body = Decoder::new(self.string()?);
        Ok(Some((tag, body)))
    }
}

/// The varint that starts `bytes`, and what follows it.
#[inline(never)]
fn split_long_varint(bytes: &[u8]) -> Result<(u64, &[u8]), Malformed> {
    let mut candidates = bytes.iter().take(MAX_VARINT_BYTES);
    let last = candidates.position(|&byte| byte < CONTINUATION_BIT).ok_or(CUT_SHORT)?;
    let (varint, rest) = bytes.split_at(last + 1);

    let mut value = 0;
    for byte in varint.iter().rev() {
        value = (value << 7) | u64::from(byte & !CONTINUATION_BIT);
    }
    Ok((value, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn varints_round_trip_at_every_width_and_refuse_a_cut() {
        let mut values = vec![u64::MAX];
        for bit in 0..64 {
            values.push((1 << bit) - 1);
            values.push(1 << bit);
        }

        for value in values {
            let mut bytes = Vec::new();
            bytes.put_varint(value);
            assert_eq!(Decoder::new(&bytes).varint(), Ok(value));
            assert_eq!(Decoder::new(&bytes[..bytes.len() - 1]).varint(), Err(CUT_SHORT));
        }
    }

    #[test]
    fn a_newer_version_is_told_from_a_damaged_one() {
        let ours = Signature { magic: *b"SKIPTEST", version: 1 };
        let mut newer = Vec::new();
        Signature { version: 2, ..ours }.encode(&mut newer);
        let refusal = |bytes: &[u8]| ours.strip(bytes, Path::new("file"), 0).unwrap_err();
        assert!(matches!(refusal(&newer), Error::NewerFormat { found: 2, supported: 1, .. }));

        // A version that its checksum does not vouch for is damage.
        let mut damaged = newer;
        damaged[ours.magic.len()] = 3;
        assert!(matches!(refusal(&damaged), Error::Damaged { .. }));
    }
}
