//! Hexadecimal, in and out.

use anyhow::{Result, bail, ensure};

use super::escape::quote;

const DIGITS: &[u8; 16] = b"0123456789abcdef";

/// Appends two lower-case digits for each byte.
pub fn encode_into(bytes: &[u8], text: &mut Vec<u8>) {
    text.extend(bytes.iter().flat_map(|&byte| digits_of(byte)));
}

fn digits_of(byte: u8) -> [u8; 2] {
    let high = DIGITS[usize::from(byte >> 4)];
    let low = DIGITS[usize::from(byte & 0x0f)];
    [high, low]
}

/// Replaces `bytes` with what `text` stands for: digits of either case, after an optional `0x`.
pub fn decode_into(text: &[u8], bytes: &mut Vec<u8>) -> Result<()> {
    let digits = match text {
        [b'0', b'x' | b'X', digits @ ..] => digits,
        _ => text,
    };
    let (pairs, leftover) = digits.as_chunks::<2>();

    bytes.clear();
    for pair in pairs {
        let Some(byte) = byte_of(*pair) else {
            bail!("{} is not hex: it holds {}", quote(text), quote(pair));
        };
        bytes.push(byte);
    }

    ensure!(leftover.is_empty(), "{} is not hex: it has an odd number of digits", quote(text));
    Ok(())
}

fn byte_of([high, low]: [u8; 2]) -> Option<u8> {
    let high = char::from(high).to_digit(16)?;
    let low = char::from(low).to_digit(16)?;
    Some((high << 4 | low) as u8)
}
