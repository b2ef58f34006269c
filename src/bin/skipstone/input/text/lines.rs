//! Splits text at LF, CRLF or CR, in bounded memory.

use std::io::{self, Seek, Write};
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};

use super::buffer::{READ_BYTES, ReadBuffer};
use super::comments::Comments;
use crate::input::bytes::decode::{Decoded, Encoding};
use crate::input::bytes::peeked::Delivery;
use crate::output::{count, quote};

/// A line that outgrows this waits in a temporary file until it is known to be within the limit.
const MAX_BUFFER_BYTES: usize = 16 << 20;

/// How far a file that is no text is followed, to see what its end says that it is.
const MAX_FOLLOWED_BYTES: u64 = 512 << 20;

/// How much of the text before an invalid byte an error shows.
const CONTEXT_BYTES: usize = 20;

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A cursor over lines: call `advance`, then look at `text`.
pub struct LineReader {
    buffer: ReadBuffer,
    encoding: Encoding,
    is_text: bool,

    /// Where the current text is in the buffer.
    line: Range<usize>,
    number: u64,
    next_number: u64,
    /// The current text ended in CR, so an LF that comes next is part of that line end.
    ended_in_return: bool,
    break_before: &'static [u8],

    pub comments: Comments,
    pub delivery: Delivery,
    /// If false, a line that holds only spaces is blank.
    pub spaces_are_content: bool,
    pub max_line_bytes: usize,
    /// Where a very long line waits.
    pub temp_dir: PathBuf,
}

impl LineReader {
    pub fn new(source: Decoded, comments: Comments) -> Self {
        Self {
            buffer: ReadBuffer::new(source.bytes),
            encoding: source.encoding,
            is_text: source.is_text,
            line: 0..0,
            number: 0,
            next_number: 1,
            ended_in_return: false,
            break_before: b"",
            comments,
            delivery: Delivery::Unprompted,
            spaces_are_content: false,
            max_line_bytes: READ_BYTES,
            temp_dir: std::env::temp_dir(),
        }
    }

    /// Moves to the next line, or returns false at the end of the file.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        self.break_before = if self.ended_in_return { self.finish_return()? } else { b"\n" };

        let length = match find_line_end(self.unread()) {
            Some(length) => length,
            None => self.read_to_line_end()?,
        };
        if self.unread().is_empty() {
            return Ok(false);
        }
        self.check_length(length)?;

        self.line = self.buffer.consume(length);
        self.number = self.next_number;
        self.next_number += 1;

        // The last line of a file may have no line end.
        let line_end = self.unread().first().copied();
        self.ended_in_return = line_end == Some(b'\r');
        if line_end.is_some() {
            self.buffer.consume(1);
        }

        self.check_encoding()?;
        Ok(true)
    }

    /// Moves to the next line that is not blank.
    #[inline]
    pub fn advance_past_blanks(&mut self) -> Result<bool> {
        while self.advance()? {
            // Files that were joined by `cat` have marks in the middle.
            if self.may_be_unicode() && self.text().starts_with(BYTE_ORDER_MARK) {
                self.line.start += BYTE_ORDER_MARK.len();
            }

            let content = if self.spaces_are_content { self.text() } else { self.trimmed() };
            if !content.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line that is neither blank nor a comment.
    #[inline]
    pub fn advance_to_content(&mut self) -> Result<bool> {
        while self.advance_past_blanks()? {
            if !self.comments.opens(self.text()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Makes the next `length` unread bytes the current text, wherever lines end in them.
    pub fn take(&mut self, length: usize) -> Result<()> {
        self.line = self.buffer.consume(length);
        self.number = self.next_number;

        for &byte in self.buffer.consumed(self.line.clone()) {
            let is_line_end = byte == b'\r' || (byte == b'\n' && !self.ended_in_return);
            if is_line_end {
                self.next_number += 1;
            }
            self.ended_in_return = byte == b'\r';
        }
        self.check_encoding()
    }

    /// The current line, without its line end.
    #[inline]
    pub fn text(&self) -> &[u8] {
        self.buffer.consumed(self.line.clone())
    }

    /// The current line, without the spaces around it.
    #[inline]
    pub fn trimmed(&self) -> &[u8] {
        self.text().trim_ascii()
    }

    /// The number of the current line, from 1.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The line end before the current line, as the file has it.
    pub fn break_before(&self) -> &'static [u8] {
        self.break_before
    }

    /// False if the current text surely has no `#`, tab or NUL.
    #[inline]
    pub fn may_have_odd_bytes(&self) -> bool {
        self.buffer.may_have_odd_bytes()
    }

    /// False if the current text surely is ASCII, or is not to be taken as text.
    #[inline]
    pub fn may_be_unicode(&self) -> bool {
        !self.buffer.is_ascii() && self.encoding != Encoding::Binary
    }

    /// False if the file starts with bytes that no text has.
    pub fn is_text(&self) -> bool {
        self.is_text
    }

    /// What has been read of the file beyond the current text.
    #[inline]
    pub fn unread(&self) -> &[u8] {
        self.buffer.unread()
    }

    /// The number of the line that `unread` starts on.
    pub fn next_number(&self) -> u64 {
        self.next_number
    }

    /// Adds to `unread`, or returns false at the end of the file. The current text is lost.
    pub fn fill(&mut self) -> Result<bool> {
        Ok(self.buffer.fill()?)
    }

    /// The error to report for `error`. In a file that is no text, the first fault says little,
    /// and the file's end may say what it is.
    #[cold]
    pub fn root_cause(&mut self, error: anyhow::Error) -> anyhow::Error {
        if self.is_text || error.is::<io::Error>() {
            return error;
        }
        match self.buffer.skip_source(MAX_FOLLOWED_BYTES) {
            Ok(()) => error,
            Err(error_at_end) => error_at_end.into(),
        }
    }

    /// Passes the LF of a CRLF, and returns the whole line end.
    fn finish_return(&mut self) -> Result<&'static [u8]> {
        if self.unread().is_empty() {
            self.fill()?;
        }
        if !self.unread().starts_with(b"\n") {
            return Ok(b"\r");
        }
        self.buffer.consume(1);
        Ok(b"\r\n")
    }

    /// Reads on until the buffer holds a whole line, and returns its length.
    #[cold]
    fn read_to_line_end(&mut self) -> Result<usize> {
        loop {
            let searched = self.unread().len();
            self.check_length(searched)?;
            if searched >= MAX_BUFFER_BYTES {
                return self.read_long_line();
            }

            if !self.fill()? {
                return Ok(searched);
            }
            if let Some(at) = find_line_end(&self.unread()[searched..]) {
                return Ok(searched + at);
            }
        }
    }

    /// Like `read_to_line_end`, by way of a file. So a line that is refused costs little memory.
    fn read_long_line(&mut self) -> Result<usize> {
        const FAILED: &str = "cannot keep a long line in a temporary file";

        let mut file = tempfile::tempfile_in(&self.temp_dir).context(FAILED)?;
        let mut length = 0;
        loop {
            let chunk_length = self.unread().len();
            let line_end = find_line_end(self.unread());
            length += line_end.unwrap_or(chunk_length);
            self.check_length(length)?;

            file.write_all(self.unread()).context(FAILED)?;
            self.buffer.consume(chunk_length);
            if line_end.is_some() || !self.fill()? {
                break;
            }
        }

        file.rewind().context(FAILED)?;
        self.buffer.load(file).context(FAILED)?;
        Ok(length)
    }

    #[inline]
    fn check_length(&self, bytes: usize) -> Result<()> {
        ensure!(
            bytes <= self.max_line_bytes,
            "line {} is too long: the limit in this format is {} bytes",
            self.next_number,
            count(self.max_line_bytes as u64)
        );
        Ok(())
    }

    #[inline]
    fn check_encoding(&self) -> Result<()> {
        if self.may_be_unicode()
            && let Err(error) = str::from_utf8(self.text())
        {
            return Err(self.encoding_error(error.valid_up_to()));
        }
        Ok(())
    }

    #[cold]
    fn encoding_error(&self, invalid_at: usize) -> anyhow::Error {
        if !self.is_text {
            return anyhow!(
                "this is binary data, or UTF-16 that needs --encoding utf-16le; \
                 --encoding binary would cut it into keys at each line end"
            );
        }

        let shown = &self.text()[invalid_at.saturating_sub(CONTEXT_BYTES)..];
        anyhow!(
            "line {}: {} is not valid {}; name the file's encoding, as in \
             --encoding windows-1252, or take its bytes as they are with --encoding binary",
            self.number,
            quote(shown),
            self.encoding.name(),
        )
    }
}

#[inline]
fn find_line_end(text: &[u8]) -> Option<usize> {
    memchr::memchr2(b'\n', b'\r', text)
}
