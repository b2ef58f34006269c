//! A data block, in the form in which it is searched and cached.
//!
//! ```text
//! header | restart points | entries: lengths, key suffix, a short payload | long payloads
//! ```
//!
//! A key is stored as what it adds to the key before. Every sixteenth is a restart point, and adds
//! to the restart point before instead, so that a search can step from one to the next. The first
//! leaves out a prefix that the index holds. Long payloads lie apart, so a search reads only a few
//! cache lines. With a dictionary each is compressed alone, and only the wanted ones are expanded.

mod builder;
mod dictionary;
mod rebuild;
mod search;
mod unpacked;
pub mod version1;

use std::ops::Range;

use crate::base::encoding::Decoder;
use crate::base::entry::Kind;
use crate::base::error::Malformed;

pub use builder::BlockBuilder;
pub use dictionary::{Dictionary, Encoder};
pub use unpacked::Unpacked;

/// The size at which a block ends, unless long keys call for more or it holds a single entry.
pub const BLOCK_BYTES: usize = 4096;
const RESTART_INTERVAL: usize = 16;
/// A payload up to this long lies beside its key, where LZ4 does better with it.
const MAX_INLINE_BYTES: usize = 32;
/// More than a block with a dictionary ever takes. It bounds what a bad one can expand to.
const MAX_CODED_BYTES: usize = 256 << 10;
/// The kind that takes no byte.
const USUAL_TAG: u8 = Kind::Value as u8;

const OUT_OF_BOUNDS: Malformed = Malformed("a block's parts do not fit in it");

#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// The entries and the long payloads.
    body: &'a [u8],
    entry_bytes: usize,
    count: usize,
    /// For each restart point but the first, how far before the end of the entries it starts, and
    /// how far after that end the next long payload does.
    restarts: &'a [[u8; 4]],
    dictionary: Option<&'a Dictionary>,
}

/// An entry as it is stored.
struct Stored {
    shared: usize,
    tag: u8,
    /// Both lie within the block's body.
    suffix: Range<usize>,
    payload: Range<usize>,
}

/// Where an entry starts, and where the next long payload does.
#[derive(Clone, Copy)]
struct Position {
    entry: usize,
    payload: usize,
}

impl<'a> Block<'a> {
    /// The number of the dictionary that a block needs, counted from 1, or else 0.
    pub fn dictionary_number(bytes: &[u8]) -> usize {
        bytes.first().map_or(0, |&number| number.into())
    }

    #[inline]
    pub fn parse(bytes: &'a [u8], dictionaries: &'a [Dictionary]) -> Result<Self, Malformed> {
        let mut input = Decoder::new(bytes);
        let unknown = Malformed("a block names a dictionary that its table lacks");
        let dictionary = usize::from(input.u8()?).checked_sub(1);
        let dictionary = dictionary.map(|at| dictionaries.get(at).ok_or(unknown)).transpose()?;
        let (count, entry_bytes) = (input.length()?, input.length()?);
        let restarts =
            count.checked_sub(1).ok_or(Malformed("a block is empty"))? / RESTART_INTERVAL;
        let restarts = input.bytes(4 * restarts)?.as_chunks().0;
        if entry_bytes > input.rest().len() || dictionary.is_some() && bytes.len() > MAX_CODED_BYTES
        {
            return Err(OUT_OF_BOUNDS);
        }
        Ok(Self { body: input.rest(), entry_bytes, count, restarts, dictionary })
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// How many leading bytes of its keys the block leaves out.
    #[inline]
    pub fn omitted_bytes(&self) -> Result<usize, Malformed> {
        Decoder::new(self.body).length()
    }

    /// The payloads end to end, as far as a dictionary would take them.
    pub fn sample(&self) -> Result<Vec<u8>, Malformed> {
        let (mut sample, mut position) = (Vec::new(), self.start());
        for _ in 0..self.count {
            let stored = self.decode(&mut position)?;
            self.with_payload(&stored, |payload| {
                let room = Dictionary::MAX_BYTES - sample.len();
                sample.extend_from_slice(&payload[..payload.len().min(room)]);
                Ok(())
            })?;
        }
        Ok(sample)
    }

    #[inline]
    fn start(&self) -> Position {
        Position { entry: 0, payload: self.entry_bytes }
    }

    #[inline]
    fn restart(&self, &[a, b, c, d]: &[u8; 4]) -> Position {
        Position {
            entry: self.entry_bytes.saturating_sub(u16::from_le_bytes([a, b]).into()),
            payload: self.entry_bytes + usize::from(u16::from_le_bytes([c, d])),
        }
    }

    /// The entry at `position`, which moves on to the next.
    #[inline(always)]
    fn decode(&self, position: &mut Position) -> Result<Stored, Malformed> {
        let Some(rest) = self.body.get(position.entry..) else { return Err(OUT_OF_BOUNDS) };
        let (shared, suffix_len, tag, payload_len, header_len) = match *rest {
            [shared, twice, len, ..] if (shared | len) & 0x80 | twice & 0x81 == 0 => {
                (shared.into(), usize::from(twice / 2), USUAL_TAG, usize::from(len), 3)
            }
            _ => decode_header(rest)?,
        };
        let start = position.entry + header_len;
        let suffix = start..start + suffix_len;
        let payload = if payload_len <= MAX_INLINE_BYTES {
            position.entry = suffix.end + payload_len;
            suffix.end..position.entry
        } else {
            let start = position.payload;
            *position = Position { entry: suffix.end, payload: start + payload_len };
            start..position.payload
        };
        if position.entry > self.entry_bytes || position.payload > self.body.len() {
            return Err(OUT_OF_BOUNDS);
        }
        Ok(Stored { shared, tag, suffix, payload })
    }

    /// Hands `read` an entry's payload, expanded if need be.
    #[inline]
    fn with_payload<T>(
        &self,
        stored: &Stored,
        read: impl FnOnce(&[u8]) -> Result<T, Malformed>,
    ) -> Result<T, Malformed> {
        let Some(dictionary) = self.dictionary else {
            return read(&self.body[stored.payload.clone()]);
        };
        let expand = |out: &mut [u8]| dictionary.expand(self.body, stored.payload.clone(), out);
        let mut small = [0; 512];
        if let Some(len) = expand(&mut small)? {
            return read(&small[..len]);
        }
        let mut large = vec![0; Dictionary::room_for(stored.payload.len())];
        let len = expand(&mut large)?.ok_or(OUT_OF_BOUNDS)?;
        read(&large[..len])
    }
}

/// The shared bytes, the suffix's length, the tag, the payload's length, and the header's own.
#[inline(always)]
fn decode_header(bytes: &[u8]) -> Result<(usize, usize, u8, usize, usize), Malformed> {
    let mut input = Decoder::new(bytes);
    let (shared, twice) = (input.length()?, input.length()?);
    let tag = if twice % 2 == 1 { input.u8()? } else { USUAL_TAG };
    let payload_len = input.length()?;
    // Small enough that no sum of them overflows.
    if (shared | twice | payload_len) >= 1 << 29 {
        return Err(OUT_OF_BOUNDS);
    }
    Ok((shared, twice / 2, tag, payload_len, bytes.len() - input.rest().len()))
}

#[cfg(test)]
mod tests;
