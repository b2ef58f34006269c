//! Hexadecimal, in and out.

use anyhow::{Result, bail, ensure};

use super::quote;

/// Appends two lower-case digits for each byte.
pub fn encode_into(bytes: &[u8], text: &mut Vec<u8>) {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    let digits = |byte: &u8| [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]];
    text.extend(bytes.iter().flat_map(digits));
}

/// Replaces `bytes` with what `text` spells: digits of either case, after an optional `0x`.
pub fn decode_into(text: &[u8], bytes: &mut Vec<u8>) -> Result<()> {
    let digits = text.strip_prefix(b"0x").or_else(|| text.strip_prefix(b"0X")).unwrap_or(text);
    let (pairs, odd) = digits.as_chunks::<2>();
    bytes.clear();
    for pair in pairs {
        let [Some(high), Some(low)] = pair.map(|digit| char::from(digit).to_digit(16)) else {
            bail!("{} is not hex: it holds {}", quote(text), quote(pair));
        };
        bytes.push((high << 4 | low) as u8);
    }
    ensure!(odd.is_empty(), "{} is not hex: it has an odd number of digits", quote(text));
    Ok(())
}
