//! Finds the records of JSON that is not one object a line, holding only one at a time.

use anyhow::{Result, bail, ensure};
use serde::de::IgnoredAny;
use serde_json::Deserializer;

use super::cause;
use crate::input::comments;
use crate::input::lines::{BYTE_ORDER_MARK, Lines};
use crate::input::sample::Sample;
use crate::output::byte_size;

const MAX_RECORD_BYTES: usize = 32 << 20;
/// Up to this size a record is tried again after each read. Beyond it that would take too long.
const SMALL_RECORD_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Outside,
    AfterBracket,
    AfterElement,
    AfterComma,
}

#[derive(Default)]
pub struct Stream {
    place: Place,
    arrays: u64,
}

impl Stream {
    pub fn is_needed(sample: &Sample) -> bool {
        let is_open =
            |line| serde_json::from_str::<IgnoredAny>(line).is_err_and(|error| error.is_eof());
        sample
            .lines
            .first()
            .is_some_and(|line| line.starts_with('[') || !sample.is_cut && is_open(line))
    }

    /// One array of strings is a list of keys. Several may be rows.
    pub fn is_in_first_array(&self) -> bool {
        self.place != Place::Outside && self.arrays == 1
    }

    /// Makes the next record the current text of `lines`. If it spans lines, `joined` has it on one.
    pub fn advance(&mut self, lines: &mut Lines, joined: &mut Vec<u8>) -> Result<bool> {
        while let Some(byte) = peek_content(lines)? {
            let line = lines.next_number();
            self.place = match (self.place, byte) {
                (Place::Outside, b'[') => {
                    self.arrays += 1;
                    Place::AfterBracket
                }
                (Place::AfterBracket | Place::AfterElement, b']') => Place::Outside,
                (Place::AfterElement, b',') => Place::AfterComma,
                (Place::AfterElement, _) => return Err(invalid(lines, 1, "expected `,` or `]`")),
                (Place::AfterComma, b']') => bail!("line {line}: invalid JSON: trailing comma"),
                (place, _) => {
                    let length = measure(lines)?;
                    lines.take(length)?;
                    join_lines(lines.text(), joined);
                    self.place = if place == Place::Outside { place } else { Place::AfterElement };
                    return Ok(true);
                }
            };
            lines.take(1)?;
        }
        ensure!(
            self.place == Place::Outside,
            "the JSON array is never closed, so the file was cut short"
        );
        Ok(false)
    }
}

/// Skips spaces and comments, and returns the byte that comes next.
fn peek_content(lines: &mut Lines) -> Result<Option<u8>> {
    loop {
        let unread = lines.unread();
        let rest = unread.strip_prefix(BYTE_ORDER_MARK).unwrap_or(unread).trim_ascii_start();
        let is_unclear = BYTE_ORDER_MARK.starts_with(rest) || lines.comments.may_open(rest);
        if rest.len() < unread.len() {
            lines.take(unread.len() - rest.len())?;
        } else if lines.comments.opens(rest) {
            lines.advance()?;
        } else if !is_unclear || !lines.fill()? {
            return Ok(lines.unread().first().copied());
        }
    }
}

/// Reads until the value that comes next is whole, and returns its length.
fn measure(lines: &mut Lines) -> Result<usize> {
    let mut has_ended = false;
    loop {
        // A number that touches the end of what has been read may go on.
        let is_in_number = |byte: &&u8| !has_ended && b"0123456789+-.eE".contains(byte);
        let unread = lines.unread();
        let text = &unread[..unread.len() - unread.iter().rev().take_while(is_in_number).count()];
        let mut values = Deserializer::from_slice(text).into_iter::<IgnoredAny>();
        let length = match values.next() {
            Some(Ok(_)) => Some(values.byte_offset()),
            Some(Err(error)) if has_ended || !error.is_eof() => {
                return Err(invalid(lines, error.line() as u64, &cause(&error)));
            }
            _ => None,
        };
        let tried = unread.len();
        ensure!(
            length.unwrap_or(tried) <= MAX_RECORD_BYTES,
            "line {}: a record is over the limit of {}; with one object a line, it may be larger",
            lines.next_number(),
            byte_size(MAX_RECORD_BYTES as u64)
        );
        if let Some(length) = length {
            return Ok(length);
        }
        let wanted =
            if tried < SMALL_RECORD_BYTES { tried } else { MAX_RECORD_BYTES.min(2 * tried) };
        while !has_ended && lines.unread().len() <= wanted {
            has_ended = !lines.fill()?;
        }
    }
}

/// `line` counts from 1 at what is unread.
fn invalid(lines: &Lines, line: u64, cause: &str) -> anyhow::Error {
    let advice =
        comments::advice(lines.unread()).map_or(String::new(), |advice| format!("; {advice}"));
    anyhow::anyhow!("line {}: invalid JSON: {cause}{advice}", lines.next_number() + line.max(1) - 1)
}

/// A JSON string holds no raw line end, so the space around one is never data.
fn join_lines(text: &[u8], joined: &mut Vec<u8>) {
    joined.clear();
    if memchr::memchr2(b'\n', b'\r', text).is_some() {
        joined.extend(text.split(|byte| b"\n\r".contains(byte)).flat_map(<[u8]>::trim_ascii));
    }
}
