//! A data block of format version 1, which is read but no longer written.
//!
//! ```text
//! entries | restart offsets (16 bits each) | the number of restart offsets (16 bits)
//! ```
//!
//! As in LevelDB, a key is stored as what it adds to the key before, but whole at a restart point.

use std::cmp::Ordering;

use super::builder::BlockBuilder;
use super::layout::BLOCK_BYTES;
use crate::base::encoding::Decoder;
use crate::base::entry::{Entry, Kind, Record};
use crate::base::error::Malformed;
use crate::base::key::{compare, shared_len};

const RESTART_BYTES: usize = 2;

struct Version1Block<'a> {
    entries: &'a [u8],
    restarts: &'a [[u8; RESTART_BYTES]],
}

struct Version1Entry<'a> {
    /// How many leading bytes the key takes from the key before.
    shared: usize,
    suffix: &'a [u8],
    kind: Kind,
    payload: &'a [u8],
}

impl<'a> Version1Entry<'a> {
    #[inline(always)]
    fn decode(input: &mut Decoder<'a>) -> Result<Self, Malformed> {
        let tag = input.u8()?;
        let shared = input.length()?;
        let suffix = input.string()?;
        let payload = input.string()?;
        Ok(Self { shared, suffix, kind: Kind::decode(tag, payload)?, payload })
    }
}

impl<'a> Version1Block<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        const TOO_SHORT: Malformed = Malformed("a block's restart points do not fit in it");
        let (rest, restart_count) = bytes.split_last_chunk().ok_or(TOO_SHORT)?;
        let restart_bytes = RESTART_BYTES * usize::from(u16::from_le_bytes(*restart_count));
        let entry_bytes = rest.len().checked_sub(restart_bytes).ok_or(TOO_SHORT)?;

        let (entries, restarts) = rest.split_at(entry_bytes);
        let (restarts, _) = restarts.as_chunks();
        Ok(Self { entries, restarts })
    }

    /// The entries from the last restart point that is not above `key`, by binary search.
    #[inline]
    fn seek_restart(&self, key: &[u8]) -> Result<Decoder<'a>, Malformed> {
        let mut best = Decoder::new(self.entries);
        let mut candidates = self.restarts.get(1..).unwrap_or_default();
        while let (before, [middle, after @ ..]) = candidates.split_at(candidates.len() / 2) {
            let offset = usize::from(u16::from_le_bytes(*middle));
            let Some(entries) = self.entries.get(offset..) else {
                return Err(Malformed("a restart point lies outside its block"));
            };

            let restart_key = Version1Entry::decode(&mut Decoder::new(entries))?.suffix;
            if compare(restart_key, key).is_le() {
                best = Decoder::new(entries);
                candidates = after;
            } else {
                candidates = before;
            }
        }
        Ok(best)
    }
}

/// The record of `key` in `block`.
pub fn find(block: &[u8], key: &[u8]) -> Result<Option<Record>, Malformed> {
    let mut input = Version1Block::parse(block)?.seek_restart(key)?;

    // The entry before is below `key`, and has so many leading bytes in common with it.
    let mut matched = 0;
    while !input.is_empty() {
        let Version1Entry { shared, suffix, kind, payload } = Version1Entry::decode(&mut input)?;
        if shared > matched {
            // It keeps the byte that put the entry before below `key`.
            continue;
        }

        let agreeing = shared_len(suffix, &key[shared..]);
        matched = shared + agreeing;
        match suffix.get(agreeing).cmp(&key.get(matched)) {
            Ordering::Less => {}
            Ordering::Equal => return Ok(Some(Entry { key, kind, payload }.to_record())),
            Ordering::Greater => break,
        }
    }
    Ok(None)
}

/// Puts the same entries into `out` as a block of the current format, which is what scans walk.
pub fn upgrade(block: &[u8], out: &mut Vec<u8>) -> Result<(), Malformed> {
    let mut input = Decoder::new(Version1Block::parse(block)?.entries);
    let mut builder = BlockBuilder::default();
    let mut key = Vec::new();
    loop {
        let entry = Version1Entry::decode(&mut input)?;
        let Some(replaced_suffix) = key.get(entry.shared..) else {
            return Err(Malformed("a key does not follow from the one before"));
        };
        // A restart point shares more with the key before than it states.
        let shared = entry.shared + shared_len(replaced_suffix, entry.suffix);

        key.truncate(entry.shared);
        key.extend_from_slice(entry.suffix);
        builder.add(Entry { key: &key, kind: entry.kind, payload: entry.payload }, shared, None);

        if input.is_empty() {
            builder.finish(0, None, out);
            return Ok(());
        }
        if block.len() > BLOCK_BYTES {
            return Err(Malformed("a block of several entries is too large"));
        }
    }
}
