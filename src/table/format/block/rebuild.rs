//! Puts the keys of some consecutive entries together, and expands their payloads.

use std::ops::Range;

use super::{
    Block, Dictionary, MAX_INLINE_BYTES, OUT_OF_BOUNDS, Position, RESTART_INTERVAL, Stored,
};
use crate::base::entry::Kind;
use crate::base::error::Malformed;
use crate::base::key::MAX_KEY_BYTES;

/// A piece up to this long is copied as if it were this long, which takes no call.
const SHORT_BYTES: usize = 32;

/// Where an entry's key and payload have been put.
pub struct Slot {
    pub key: Range<u32>,
    pub payload: Range<u32>,
    pub kind: Kind,
}

impl Slot {
    #[inline(always)]
    fn new(key: Range<usize>, payload: Range<usize>, kind: Kind) -> Self {
        let narrow = |range: Range<usize>| range.start as u32..range.end as u32;
        Self { key: narrow(key), payload: narrow(payload), kind }
    }
}

pub enum Stop {
    /// Try again with more memory.
    NoRoom,
    Malformed(Malformed),
}

impl From<Malformed> for Stop {
    fn from(malformed: Malformed) -> Self {
        Self::Malformed(malformed)
    }
}

impl Block<'_> {
    /// The most that `rebuild` takes for long payloads that need no expanding.
    pub(super) fn plain_long_bytes(&self) -> usize {
        if self.dictionary.is_none() { self.body.len() - self.entry_bytes } else { 0 }
    }

    /// `out` starts with the omitted prefix. Returns how much of it the entries took, beside
    /// `plain_long_bytes`.
    #[inline]
    pub(super) fn rebuild(
        &self,
        entries: Range<usize>,
        prefix_len: usize,
        out: &mut [u8],
        slots: &mut Vec<Slot>,
    ) -> Result<usize, Stop> {
        // The way to the first entry leads along the restart points, and then within its group.
        let (mut position, mut len) = (self.start(), prefix_len);
        let restarts = self.restarts[..entries.start / RESTART_INTERVAL].iter().map(Some);
        for restart in restarts.chain(std::iter::repeat_n(None, entries.start % RESTART_INTERVAL)) {
            let stored = self.decode(&mut position)?;
            len = key_len(&stored, len)?;
            put(out, stored.shared, self.body, stored.suffix)?;
            position = restart.map_or(position, |restart| self.restart(restart));
        }
        match self.dictionary {
            Some(dictionary) => {
                self.rebuild_coded(dictionary, entries, position, 0..len, out, slots)
            }
            None => self.rebuild_plain(entries, position, 0..len, out, slots),
        }
    }

    /// `key` is where the key lies that the next entry adds to.
    #[inline(never)]
    fn rebuild_plain(
        self,
        entries: Range<usize>,
        mut position: Position,
        mut key: Range<usize>,
        out: &mut [u8],
        slots: &mut Vec<Slot>,
    ) -> Result<usize, Stop> {
        // The long payloads are copied in one piece, as far as the next restart point.
        let next = self.restarts.get((entries.end - 1) / RESTART_INTERVAL);
        let long = position.payload..next.map_or(self.body.len(), |at| self.restart(at).payload);
        let long_bytes = self.body.get(long.clone()).ok_or(OUT_OF_BOUNDS)?;
        let block = Self { body: &self.body[..long.end], ..self };
        let (shift, mut end) = (key.end.wrapping_sub(long.start), key.end + long_bytes.len());
        out.get_mut(key.end..end).ok_or(Stop::NoRoom)?.copy_from_slice(long_bytes);
        for _ in entries {
            let stored = block.decode(&mut position)?;
            key = start_key(&stored, key, end, out)?;
            let Stored { shared, tag, suffix, payload } = stored;
            let (len, kind) =
                (payload.end - payload.start, Kind::decode(tag, &block.body[payload.clone()])?);
            let (start, inline_len) = match len {
                ..=MAX_INLINE_BYTES => (key.end, len),
                _ => (payload.start.wrapping_add(shift), 0),
            };
            put(out, end + shared, block.body, suffix.start..suffix.end + inline_len)?;
            end = key.end + inline_len;
            slots.push(Slot::new(key.clone(), start..start + len, kind));
        }
        Ok(end - long_bytes.len())
    }

    #[inline(never)]
    fn rebuild_coded(
        self,
        dictionary: &Dictionary,
        entries: Range<usize>,
        mut position: Position,
        mut key: Range<usize>,
        out: &mut [u8],
        slots: &mut Vec<Slot>,
    ) -> Result<usize, Stop> {
        let mut end = key.end;
        for _ in entries {
            let stored = self.decode(&mut position)?;
            key = start_key(&stored, key, end, out)?;
            put(out, end + stored.shared, self.body, stored.suffix)?;
            let payload = &mut out[key.end..];
            let len = dictionary.expand(self.body, stored.payload, payload)?.ok_or(Stop::NoRoom)?;
            end = key.end + len;
            slots.push(Slot::new(
                key.clone(),
                key.end..end,
                Kind::decode(stored.tag, &payload[..len])?,
            ));
        }
        Ok(end)
    }
}

/// The length of an entry's key, given that of the key that it adds to.
#[inline(always)]
fn key_len(stored: &Stored, len_before: usize) -> Result<usize, Malformed> {
    let len = stored.shared + (stored.suffix.end - stored.suffix.start);
    if stored.shared > len_before || len > MAX_KEY_BYTES {
        return Err(Malformed("a key does not follow from the one before"));
    }
    Ok(len)
}

/// Copies to `at` what an entry's key shares with the one `before`, and returns the key's place.
#[inline(always)]
fn start_key(
    stored: &Stored,
    before: Range<usize>,
    at: usize,
    out: &mut [u8],
) -> Result<Range<usize>, Stop> {
    let key = at..at + key_len(stored, before.end - before.start)?;
    if key.end + SHORT_BYTES > out.len() {
        return Err(Stop::NoRoom);
    }
    if stored.shared <= SHORT_BYTES {
        let short: [u8; SHORT_BYTES] = out[before.start..][..SHORT_BYTES].as_chunks().0[0];
        out[at..][..SHORT_BYTES].copy_from_slice(&short);
    } else {
        out.copy_within(before.start..before.start + stored.shared, at);
    }
    Ok(key)
}

/// Copies `source[piece]` to `out[at..]`, and may spoil a short copy's worth after it.
#[inline(always)]
fn put(out: &mut [u8], at: usize, source: &[u8], piece: Range<usize>) -> Result<(), Stop> {
    /// Kept apart, or the compiler makes one call of the two copies.
    #[inline(never)]
    fn put_exactly(out: &mut [u8], at: usize, piece: &[u8]) -> bool {
        out.get_mut(at..at + piece.len()).map(|out| out.copy_from_slice(piece)).is_some()
    }
    if piece.end - piece.start <= SHORT_BYTES
        && let Some(from) = source[piece.start..].first_chunk::<SHORT_BYTES>()
        && let Some(to) = out[at..].first_chunk_mut()
    {
        *to = *from;
        return Ok(());
    }
    put_exactly(out, at, &source[piece]).then_some(()).ok_or(Stop::NoRoom)
}
