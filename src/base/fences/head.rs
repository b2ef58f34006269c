//! A *head*: up to seven bytes of a key, packed into an integer that sorts as the key does.
//!
//! The bytes come first, padded with zeros. The lowest byte counts them, or is 8 if the key goes
//! on. So two keys with equal heads are equal, unless both go on.

use crate::base::key;

/// The most bytes of a key that one head holds.
pub const HEAD_BYTES: usize = 7;
/// The count in the head of a key that goes on.
const GOES_ON: u8 = 8;

/// The head of what follows the first `depth` bytes of `key`.
#[inline(always)]
pub fn head_at(key: &[u8], depth: usize) -> u64 {
    let rest = &key[depth..];
    if let Some(first_eight) = rest.first_chunk() {
        return (u64::from_be_bytes(*first_eight) & !0xff) | u64::from(GOES_ON);
    }

    let padded = match key.last_chunk() {
        // One load takes the rest with some bytes before it, and those are shifted out. The shift
        // is in two steps, because one would overflow where the rest is empty.
        Some(last_eight) => {
            (u64::from_be_bytes(*last_eight) << 8) << (8 * (HEAD_BYTES - rest.len()))
        }
        None => key::head(rest),
    };
    padded | rest.len() as u64
}

/// Whether the key has more bytes than its head holds.
#[inline(always)]
pub fn goes_on(head: u64) -> bool {
    head as u8 == GOES_ON
}

/// How many bytes of the key the head holds.
#[inline(always)]
pub fn held_len(head: u64) -> usize {
    HEAD_BYTES.min(usize::from(head as u8))
}
