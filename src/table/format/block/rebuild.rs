//! Puts the keys of some consecutive entries together, and expands their payloads.
//!
//! Everything goes into one buffer, `out`. Each key is made of a copy of the start of the key
//! before it, and then its own suffix.

use std::ops::Range;

use super::dictionary::Dictionary;
use super::layout::{MAX_INLINE_BYTES, OUT_OF_BOUNDS, RESTART_INTERVAL};
use super::parsed::{Block, BlockPosition, StoredEntry};
use crate::base::entry::Kind;
use crate::base::error::Malformed;
use crate::base::key::MAX_KEY_BYTES;

/// A piece up to this long is copied as if it were this long, which takes no call.
const SHORT_BYTES: usize = 32;

/// Where in the buffer an entry's key and payload have been put.
pub struct EntrySlot {
    pub key: Range<u32>,
    pub payload: Range<u32>,
    pub kind: Kind,
}

impl EntrySlot {
    #[inline(always)]
    fn new(key: Range<usize>, payload: Range<usize>, kind: Kind) -> Self {
        Self {
            key: key.start as u32..key.end as u32,
            payload: payload.start as u32..payload.end as u32,
            kind,
        }
    }
}

pub enum RebuildError {
    /// The caller should try again with a larger buffer.
    BufferTooSmall,
    Malformed(Malformed),
}

impl From<Malformed> for RebuildError {
    fn from(malformed: Malformed) -> Self {
        Self::Malformed(malformed)
    }
}

impl Block<'_> {
    /// The most that `rebuild` takes for long payloads that need no expanding.
    pub(super) fn plain_long_bytes(&self) -> usize {
        match self.dictionary {
            None => self.body.len() - self.entry_bytes,
            Some(_) => 0,
        }
    }

    /// Puts `entries` into `out`, which starts with the `prefix_len` bytes that the block omits,
    /// and adds a slot for each. Returns how much of `out` they took, beside `plain_long_bytes`.
    #[inline]
    pub(super) fn rebuild(
        &self,
        entries: Range<usize>,
        prefix_len: usize,
        out: &mut [u8],
        slots: &mut Vec<EntrySlot>,
    ) -> Result<usize, RebuildError> {
        // The way to the first entry leads along the restart points, and then within its group.
        // Each key on the way overwrites the one before, at the start of `out`.
        let mut position = self.first_position();
        let mut key_len = prefix_len;
        for restart in &self.restarts[..entries.start / RESTART_INTERVAL] {
            key_len = self.pass_entry(&mut position, key_len, out)?;
            position = self.restart_position(restart);
        }
        for _ in 0..entries.start % RESTART_INTERVAL {
            key_len = self.pass_entry(&mut position, key_len, out)?;
        }

        let key = 0..key_len;
        match self.dictionary {
            Some(dictionary) => self.rebuild_coded(dictionary, entries, position, key, out, slots),
            None => self.rebuild_plain(entries, position, key, out, slots),
        }
    }

    /// Turns the key at the start of `out` into the next entry's, and returns its length.
    #[inline(always)]
    fn pass_entry(
        &self,
        position: &mut BlockPosition,
        previous_key_len: usize,
        out: &mut [u8],
    ) -> Result<usize, RebuildError> {
        let stored = self.next_entry(position)?;
        let key_len = checked_key_len(&stored, previous_key_len)?;
        copy_piece(out, stored.shared, self.body, stored.suffix)?;
        Ok(key_len)
    }

    /// `key` is where in `out` the key lies that the first entry adds to. After it come all the
    /// long payloads, and then each key with its short payload.
    #[inline(never)]
    fn rebuild_plain(
        self,
        entries: Range<usize>,
        mut position: BlockPosition,
        mut key: Range<usize>,
        out: &mut [u8],
        slots: &mut Vec<EntrySlot>,
    ) -> Result<usize, RebuildError> {
        // The long payloads are copied in one piece, as far as the next restart point.
        let long_end = match self.restarts.get((entries.end - 1) / RESTART_INTERVAL) {
            Some(next_restart) => self.restart_position(next_restart).payload,
            None => self.body.len(),
        };
        let long_payloads = self.body.get(position.payload..long_end).ok_or(OUT_OF_BOUNDS)?;
        let mut end = key.end + long_payloads.len();
        let destination = out.get_mut(key.end..end).ok_or(RebuildError::BufferTooSmall)?;
        destination.copy_from_slice(long_payloads);

        // This turns a long payload's offset in the body into its offset in `out`.
        let body_to_out = key.end.wrapping_sub(position.payload);
        // With the body cut short, an entry whose payload was not copied is out of bounds.
        let block = Self { body: &self.body[..long_end], ..self };

        for _ in entries {
            let stored = block.next_entry(&mut position)?;
            key = start_key(&stored, key, end, out)?;

            let StoredEntry { shared, tag, suffix, payload } = stored;
            let payload_len = payload.end - payload.start;
            let kind = Kind::decode(tag, &block.body[payload.clone()])?;

            // A short payload follows the suffix, so one copy takes both.
            let is_inline = payload_len <= MAX_INLINE_BYTES;
            let inline_len = if is_inline { payload_len } else { 0 };
            let start = if is_inline { key.end } else { payload.start.wrapping_add(body_to_out) };
            copy_piece(out, end + shared, block.body, suffix.start..suffix.end + inline_len)?;

            end = key.end + inline_len;
            slots.push(EntrySlot::new(key.clone(), start..start + payload_len, kind));
        }
        Ok(end - long_payloads.len())
    }

    /// Like `rebuild_plain`, for a block with a dictionary. Each payload follows its key.
    #[inline(never)]
    fn rebuild_coded(
        self,
        dictionary: &Dictionary,
        entries: Range<usize>,
        mut position: BlockPosition,
        mut key: Range<usize>,
        out: &mut [u8],
        slots: &mut Vec<EntrySlot>,
    ) -> Result<usize, RebuildError> {
        let mut end = key.end;
        for _ in entries {
            let stored = self.next_entry(&mut position)?;
            key = start_key(&stored, key, end, out)?;
            copy_piece(out, end + stored.shared, self.body, stored.suffix)?;

            let payload = &mut out[key.end..];
            let expanded = dictionary.expand(self.body, stored.payload, payload)?;
            let payload_len = expanded.ok_or(RebuildError::BufferTooSmall)?;
            let kind = Kind::decode(stored.tag, &payload[..payload_len])?;

            end = key.end + payload_len;
            slots.push(EntrySlot::new(key.clone(), key.end..end, kind));
        }
        Ok(end)
    }
}

/// The length of an entry's key, given that of the key that it adds to.
#[inline(always)]
fn checked_key_len(stored: &StoredEntry, previous_key_len: usize) -> Result<usize, Malformed> {
    let len = stored.shared + (stored.suffix.end - stored.suffix.start);
    if stored.shared > previous_key_len || len > MAX_KEY_BYTES {
        return Err(Malformed("a key does not follow from the one before"));
    }
    Ok(len)
}

/// Copies to `out[at..]` what an entry's key shares with the `previous` one. Returns where the
/// whole key will lie.
#[inline(always)]
fn start_key(
    stored: &StoredEntry,
    previous: Range<usize>,
    at: usize,
    out: &mut [u8],
) -> Result<Range<usize>, RebuildError> {
    let key_len = checked_key_len(stored, previous.end - previous.start)?;
    let key = at..at + key_len;
    if key.end + SHORT_BYTES > out.len() {
        return Err(RebuildError::BufferTooSmall);
    }

    if stored.shared <= SHORT_BYTES {
        let (chunks, _) = out[previous.start..][..SHORT_BYTES].as_chunks::<SHORT_BYTES>();
        let short = chunks[0];
        out[at..][..SHORT_BYTES].copy_from_slice(&short);
    } else {
        out.copy_within(previous.start..previous.start + stored.shared, at);
    }
    Ok(key)
}

/// Copies `source[piece]` to `out[at..]`. It may overwrite up to `SHORT_BYTES` after that.
#[inline(always)]
fn copy_piece(
    out: &mut [u8],
    at: usize,
    source: &[u8],
    piece: Range<usize>,
) -> Result<(), RebuildError> {
    if piece.end - piece.start <= SHORT_BYTES
        && let Some(from) = source[piece.start..].first_chunk::<SHORT_BYTES>()
        && let Some(to) = out[at..].first_chunk_mut()
    {
        *to = *from;
        return Ok(());
    }

    let has_fitted = copy_exactly(out, at, &source[piece]);
    if has_fitted { Ok(()) } else { Err(RebuildError::BufferTooSmall) }
}

/// Says whether `piece` fits. If this were inlined, the compiler would make one call of the two
/// copies in `copy_piece`.
#[inline(never)]
fn copy_exactly(out: &mut [u8], at: usize, piece: &[u8]) -> bool {
    let Some(destination) = out.get_mut(at..at + piece.len()) else { return false };
    destination.copy_from_slice(piece);
    true
}
