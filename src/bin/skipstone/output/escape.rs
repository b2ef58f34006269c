//! Keeps users' bytes from acting on a terminal.

use std::fmt::{Display, Write};

/// The most bytes of a user's text that a message repeats.
const QUOTED_BYTES: usize = 60;

/// Any bytes as one line of text, with `\n`, `\r`, `\t`, `\\` and `\xNN` escapes.
/// Different bytes give different text.
pub fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' => text.push_str("\\\\"),
                _ => push_character(&mut text, character),
            }
        }
        push_escaped(&mut text, chunk.invalid());
    }
    text
}

/// A message or a path as one line of text. Backslashes stay, so a second pass changes nothing.
pub fn printable(message: impl Display) -> String {
    let mut text = String::new();
    for character in message.to_string().chars() {
        push_character(&mut text, character);
    }
    text
}

/// The start of a user's text, escaped and in quotes, for a message.
pub fn quote(bytes: impl AsRef<[u8]>) -> String {
    let bytes = bytes.as_ref();
    if bytes.len() <= QUOTED_BYTES {
        return format!("\"{}\"", escape(bytes));
    }

    // Step back by up to three bytes, so as not to cut a character in two.
    let last_offsets = QUOTED_BYTES - 3..QUOTED_BYTES;
    let character_start = last_offsets.rev().find(|&at| !is_continuation_byte(bytes[at]));
    let end = character_start.unwrap_or(QUOTED_BYTES);
    format!("\"{}\"...", escape(&bytes[..end]))
}

fn is_continuation_byte(byte: u8) -> bool {
    byte & 0b1100_0000 == 0b1000_0000
}

/// The same JSON, with escapes also for the characters that JSON allows and a terminal acts on.
pub fn escape_json(json: &str) -> String {
    let mut text = String::with_capacity(json.len());
    for character in json.chars() {
        if character != '\n' && acts_on_terminal(character) {
            let _ = write!(text, "\\u{:04x}", u32::from(character));
        } else {
            text.push(character);
        }
    }
    text
}

fn acts_on_terminal(character: char) -> bool {
    // These separate lines, or reverse the text that follows them.
    let moves_text = matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    character.is_control() || moves_text
}

fn push_character(text: &mut String, character: char) {
    if acts_on_terminal(character) {
        let mut buffer = [0; 4];
        push_escaped(text, character.encode_utf8(&mut buffer).as_bytes());
    } else {
        text.push(character);
    }
}

fn push_escaped(text: &mut String, bytes: &[u8]) {
    let _ = write!(text, "{}", bytes.escape_ascii());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_and_stray_bytes_become_text() {
        assert_eq!(escape(b"a\x1b[2J\n\xff\\"), r"a\x1b[2J\n\xff\\");
        assert_eq!(escape("Zoë\u{9b}\u{202e}".as_bytes()), r"Zoë\xc2\x9b\xe2\x80\xae");
        assert_eq!(printable("C:\\data\x07"), r"C:\data\x07");
    }

    #[test]
    fn a_long_quotation_is_cut_between_characters() {
        assert_eq!(quote("é".repeat(100)), format!("\"{}\"...", "é".repeat(29)));
    }
}
