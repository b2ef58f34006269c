//! A data block of format version 1, which is only read: entries whose keys share prefixes, then
//! the offsets of those stored whole.

use std::cmp::Ordering;

use super::{BLOCK_BYTES, BlockBuilder};
use crate::base::encoding::Decoder;
use crate::base::entry::{Entry, Kind, Record};
use crate::base::error::Malformed;
use crate::base::key::{compare, shared_len};

/// The bytes shared with the key before, and the entry with only the rest of its key.
#[inline(always)]
fn decode<'a>(input: &mut Decoder<'a>) -> Result<(usize, Entry<'a>), Malformed> {
    let (tag, shared) = (input.u8()?, input.length()?);
    let (key, payload) = (input.string()?, input.string()?);
    Ok((shared, Entry { key, kind: Kind::decode(tag, payload)?, payload }))
}

/// A block's entries and its restart offsets.
fn split(block: &[u8]) -> Result<(&[u8], &[[u8; 2]]), Malformed> {
    let parts = block.split_last_chunk().and_then(|(rest, count)| {
        let restart_bytes = 2 * usize::from(u16::from_le_bytes(*count));
        rest.split_at_checked(rest.len().checked_sub(restart_bytes)?)
    });
    let (entries, restarts) =
        parts.ok_or(Malformed("a block's restart points do not fit in it"))?;
    Ok((entries, restarts.as_chunks().0))
}

pub fn find(block: &[u8], key: &[u8]) -> Result<Option<Record>, Malformed> {
    let (entries, restarts) = split(block)?;
    let from = |restart: &[u8; 2]| {
        let rest = entries.get(u16::from_le_bytes(*restart).into()..);
        rest.map(Decoder::new).ok_or(Malformed("a restart point lies outside its block"))
    };
    let mut input = Decoder::new(entries);
    let mut later = restarts.get(1..).unwrap_or_default();
    while let (before, [middle, after @ ..]) = later.split_at(later.len() / 2) {
        if compare(decode(&mut from(middle)?)?.1.key, key).is_le() {
            (input, later) = (from(middle)?, after);
        } else {
            later = before;
        }
    }
    // How many bytes of `key` the entry before, which is below it, has in common with it.
    let mut matched = 0;
    while !input.is_empty() {
        let (shared, entry) = decode(&mut input)?;
        if shared > matched {
            continue;
        }
        let agreeing = shared_len(entry.key, &key[shared..]);
        matched = shared + agreeing;
        match entry.key.get(agreeing).cmp(&key.get(matched)) {
            Ordering::Less => {}
            Ordering::Equal => return Ok(Some(entry.to_record())),
            Ordering::Greater => break,
        }
    }
    Ok(None)
}

/// Puts the same entries into `out` as a block of today's format, which is what scans walk.
pub fn upgrade(block: &[u8], out: &mut Vec<u8>) -> Result<(), Malformed> {
    let (mut input, mut builder) = (Decoder::new(split(block)?.0), BlockBuilder::default());
    let mut key = Vec::new();
    loop {
        let (stated, entry) = decode(&mut input)?;
        let before =
            key.get(stated..).ok_or(Malformed("a key does not follow from the one before"))?;
        let shared = stated + shared_len(before, entry.key);
        key.truncate(stated);
        key.extend_from_slice(entry.key);
        builder.add(Entry { key: &key, ..entry }, shared, None);
        if input.is_empty() {
            builder.finish(0, None, out);
            return Ok(());
        }
        if block.len() > BLOCK_BYTES {
            return Err(Malformed("a block of several entries is too large"));
        }
    }
}
