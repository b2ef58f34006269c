//! Finds the records of JSON that is not one object a line, holding only one at a time.

use anyhow::{Result, anyhow, bail, ensure};
use serde::de::IgnoredAny;
use serde_json::Deserializer;

use super::error::cause;
use crate::input::text::comments;
use crate::input::text::lines::{BYTE_ORDER_MARK, LineReader};
use crate::input::text::sample::Sample;
use crate::output::byte_size;

const MAX_RECORD_BYTES: usize = 32 << 20;

/// Up to this size a record is parsed again after each read. Beyond it that would take too long,
/// so it is parsed again each time that it has doubled.
const SMALL_RECORD_BYTES: usize = 64 << 10;

/// Where the stream is, with regard to an array at the top level.
#[derive(Clone, Copy, Default, PartialEq)]
enum ArrayPosition {
    #[default]
    Outside,
    AfterBracket,
    AfterElement,
    AfterComma,
}

/// Yields each value at the top level, and in place of an array its elements.
#[derive(Default)]
pub struct JsonStream {
    position: ArrayPosition,
    arrays_opened: u64,
}

impl JsonStream {
    /// Whether the file starts with an array, or with an object that goes on past its line.
    pub fn is_needed(sample: &Sample) -> bool {
        let Some(first_line) = sample.lines.first() else {
            return false;
        };
        if first_line.starts_with('[') {
            return true;
        }
        if sample.is_cut {
            // The line ends early only because the sample does.
            return false;
        }
        serde_json::from_str::<IgnoredAny>(first_line).is_err_and(|error| error.is_eof())
    }

    /// One array of strings is a list of keys. Several may be rows.
    pub fn is_in_first_array(&self) -> bool {
        self.is_in_array() && self.arrays_opened == 1
    }

    /// Makes the next record the current text of `lines`, or returns false at the end of the file.
    /// If the record spans lines, `joined` has it on one.
    pub fn advance(&mut self, lines: &mut LineReader, joined: &mut Vec<u8>) -> Result<bool> {
        use ArrayPosition::{AfterBracket, AfterComma, AfterElement, Outside};

        while let Some(byte) = peek_content(lines)? {
            let line = lines.next_number();
            match (self.position, byte) {
                (Outside, b'[') => {
                    self.arrays_opened += 1;
                    self.position = AfterBracket;
                }
                (AfterBracket | AfterElement, b']') => self.position = Outside,
                (AfterElement, b',') => self.position = AfterComma,
                (AfterElement, _) => return Err(invalid_json(lines, line, "expected `,` or `]`")),
                (AfterComma, b']') => bail!("line {line}: invalid JSON: trailing comma"),
                _ => {
                    self.take_record(lines, joined)?;
                    return Ok(true);
                }
            }
            // Pass the bracket or comma.
            lines.take(1)?;
        }

        ensure!(!self.is_in_array(), "the JSON array is never closed, so the file was cut short");
        Ok(false)
    }

    fn take_record(&mut self, lines: &mut LineReader, joined: &mut Vec<u8>) -> Result<()> {
        let length = read_whole_value(lines)?;
        lines.take(length)?;
        join_lines(lines.text(), joined);

        if self.is_in_array() {
            self.position = ArrayPosition::AfterElement;
        }
        Ok(())
    }

    fn is_in_array(&self) -> bool {
        self.position != ArrayPosition::Outside
    }
}

/// Skips spaces, byte-order marks and comments, and returns the byte that comes next.
fn peek_content(lines: &mut LineReader) -> Result<Option<u8>> {
    loop {
        let unread = lines.unread();
        let content = unread.strip_prefix(BYTE_ORDER_MARK).unwrap_or(unread).trim_ascii_start();
        if content.len() < unread.len() {
            lines.take(unread.len() - content.len())?;
            continue;
        }
        if lines.comments.opens(content) {
            lines.advance()?;
            continue;
        }

        // What has been read may be nothing, or only the first bytes of a mark.
        let needs_more = BYTE_ORDER_MARK.starts_with(content) || lines.comments.may_open(content);
        if needs_more && lines.fill()? {
            continue;
        }
        return Ok(lines.unread().first().copied());
    }
}

/// Reads until the value that comes next is whole, and returns its length.
fn read_whole_value(lines: &mut LineReader) -> Result<usize> {
    let mut has_ended = false;
    loop {
        let unread = lines.unread();
        let text = if has_ended { unread } else { without_final_number(unread) };

        let mut values = Deserializer::from_slice(text).into_iter::<IgnoredAny>();
        match values.next() {
            Some(Ok(_)) => {
                let length = values.byte_offset();
                check_record_size(length, lines)?;
                return Ok(length);
            }
            Some(Err(error)) if has_ended || !error.is_eof() => {
                let lines_down = error.line().saturating_sub(1) as u64;
                let line = lines.next_number() + lines_down;
                return Err(invalid_json(lines, line, &cause(&error)));
            }
            // The value goes on beyond what has been read.
            Some(Err(_)) | None => {}
        }

        let tried = unread.len();
        check_record_size(tried, lines)?;
        let to_exceed =
            if tried < SMALL_RECORD_BYTES { tried } else { MAX_RECORD_BYTES.min(2 * tried) };
        while !has_ended && lines.unread().len() <= to_exceed {
            has_ended = !lines.fill()?;
        }
    }
}

/// A number that touches the end of what has been read may go on, so it is not to be parsed yet.
fn without_final_number(text: &[u8]) -> &[u8] {
    let number_bytes = text.iter().rev().take_while(|byte| b"0123456789+-.eE".contains(byte));
    &text[..text.len() - number_bytes.count()]
}

fn check_record_size(bytes: usize, lines: &LineReader) -> Result<()> {
    ensure!(
        bytes <= MAX_RECORD_BYTES,
        "line {}: a record is over the limit of {}; with one object a line, it may be larger",
        lines.next_number(),
        byte_size(MAX_RECORD_BYTES as u64)
    );
    Ok(())
}

fn invalid_json(lines: &LineReader, line: u64, cause: &str) -> anyhow::Error {
    match comments::advice(lines.unread()) {
        Some(advice) => anyhow!("line {line}: invalid JSON: {cause}; {advice}"),
        None => anyhow!("line {line}: invalid JSON: {cause}"),
    }
}

/// A JSON string holds no raw line end, so the space around one is never data.
fn join_lines(text: &[u8], joined: &mut Vec<u8>) {
    joined.clear();
    let spans_lines = memchr::memchr2(b'\n', b'\r', text).is_some();
    if !spans_lines {
        return;
    }
    for line in text.split(|&byte| byte == b'\n' || byte == b'\r') {
        joined.extend_from_slice(line.trim_ascii());
    }
}
