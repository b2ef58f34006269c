//! Splits text at LF, CRLF or CR, in bounded memory.

use std::io::{self, Read, Seek, Write};
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};

use super::comments::Comments;
use super::decode::{Decoded, Encoding};
use crate::output::{count, quote};

const BUFFER_BYTES: usize = 256 << 10;

/// A line that outgrows this waits in a temporary file until it is known to be within the limit.
const MAX_BUFFER_BYTES: usize = 16 << 20;

/// How far a file that is no text is followed, to see what its end says that it is.
const MAX_FOLLOWED_BYTES: u64 = 512 << 20;

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A cursor over lines: `advance`, then look at the line.
pub struct Lines {
    source: Decoded,
    source_ended: bool,
    buffer: Vec<u8>,
    /// What has been read into the buffer and is not yet a line.
    unread: Range<usize>,
    /// Whether all that was read is ASCII, which saves checking each line.
    is_ascii: bool,
    /// Whether all that was read is free of `#`, tabs and NULs, likewise.
    is_plain: bool,
    line: Range<usize>,
    number: u64,
    next_number: u64,
    /// The line ended in CR, so an LF that comes next is part of that line end.
    after_return: bool,
    /// The line end before this line.
    break_before: &'static [u8],
    pub comments: Comments,
    /// Whether the rest may come only after the start has been answered.
    pub is_live: bool,
    pub limit_bytes: usize,
    /// Where a very long line waits.
    pub temp_dir: PathBuf,
}

impl Lines {
    pub fn new(source: Decoded, comments: Comments) -> Self {
        Self {
            source,
            source_ended: false,
            buffer: vec![0; BUFFER_BYTES],
            unread: 0..0,
            is_ascii: true,
            is_plain: true,
            line: 0..0,
            number: 0,
            next_number: 1,
            comments,
            is_live: false,
            after_return: false,
            break_before: b"",
            limit_bytes: BUFFER_BYTES,
            temp_dir: std::env::temp_dir(),
        }
    }

    /// Moves to the next line, or returns false at the end of the file.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        self.break_before = if self.after_return { self.finish_return()? } else { b"\n" };
        let length = match find_line_end(self.unread()) {
            Some(length) => length,
            None => self.read_to_line_end()?,
        };
        if self.unread.is_empty() {
            return Ok(false);
        }
        self.check_length(length)?;
        (self.number, self.next_number) = (self.next_number, self.next_number + 1);
        self.line = self.unread.start..self.unread.start + length;
        self.after_return = self.unread().get(length) == Some(&b'\r');
        self.unread.start = self.unread.end.min(self.line.end + 1);
        self.check_encoding().map(|()| true)
    }

    /// Makes the next `length` unread bytes the current text, wherever lines end in them.
    pub fn take(&mut self, length: usize) -> Result<()> {
        self.number = self.next_number;
        self.line = self.unread.start..self.unread.start + length;
        self.unread.start = self.line.end;
        for &byte in &self.buffer[self.line.clone()] {
            self.next_number += u64::from(byte == b'\r' || byte == b'\n' && !self.after_return);
            self.after_return = byte == b'\r';
        }
        self.check_encoding()
    }

    /// Moves to the next line that is neither blank nor a comment.
    #[inline]
    pub fn advance_to_content(&mut self, spaces_count: bool) -> Result<bool> {
        while self.advance_past_blanks(spaces_count)? {
            if !self.comments.opens(self.text()) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line that is not blank.
    #[inline]
    pub fn advance_past_blanks(&mut self, spaces_count: bool) -> Result<bool> {
        while self.advance()? {
            // Files that were joined by `cat` have marks in the middle.
            if self.may_be_unicode() && self.text().starts_with(BYTE_ORDER_MARK) {
                self.line.start += BYTE_ORDER_MARK.len();
            }
            if !if spaces_count { self.text() } else { self.trimmed() }.is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[inline]
    pub fn text(&self) -> &[u8] {
        &self.buffer[self.line.clone()]
    }

    #[inline]
    pub fn trimmed(&self) -> &[u8] {
        self.text().trim_ascii()
    }

    #[inline]
    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    /// False if the current text surely is ASCII.
    #[inline]
    pub fn may_be_unicode(&self) -> bool {
        !self.is_ascii && self.source.encoding != Encoding::Binary
    }

    pub fn is_text(&self) -> bool {
        self.source.is_text
    }

    pub fn number(&self) -> u64 {
        self.number
    }

    pub fn break_before(&self) -> &'static [u8] {
        self.break_before
    }

    /// The number of the line that what is unread starts on.
    pub fn next_number(&self) -> u64 {
        self.next_number
    }

    #[inline]
    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.unread.clone()]
    }

    /// The first fault in a file that is no text says little. Its end may say what it is.
    #[cold]
    pub fn root_cause(&mut self, error: anyhow::Error) -> anyhow::Error {
        if self.source.is_text || error.is::<io::Error>() {
            return error;
        }
        let mut rest = (&mut self.source.bytes).take(MAX_FOLLOWED_BYTES);
        io::copy(&mut rest, &mut io::sink()).map_or_else(Into::into, |_| error)
    }

    fn finish_return(&mut self) -> Result<&'static [u8]> {
        if self.unread.is_empty() {
            self.fill()?;
        }
        let has_feed = self.unread().starts_with(b"\n");
        self.unread.start += usize::from(has_feed);
        Ok(if has_feed { b"\r\n" } else { b"\r" })
    }

    /// Reads on until the buffer holds a whole line, and returns its length.
    #[cold]
    fn read_to_line_end(&mut self) -> Result<usize> {
        loop {
            let searched = self.unread.len();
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

    fn read_long_line(&mut self) -> Result<usize> {
        let failed = || "cannot keep a long line in a temporary file";
        let mut file = tempfile::tempfile_in(&self.temp_dir).with_context(failed)?;
        let mut length = 0;
        loop {
            let end = find_line_end(self.unread());
            length += end.unwrap_or(self.unread.len());
            self.check_length(length)?;
            file.write_all(self.unread()).with_context(failed)?;
            self.unread = 0..0;
            if end.is_some() || !self.fill()? {
                break;
            }
        }
        self.buffer = Vec::new();
        file.rewind().and_then(|()| file.read_to_end(&mut self.buffer)).with_context(failed)?;
        self.unread = 0..self.buffer.len();
        (self.is_ascii, self.is_plain) = (self.buffer.is_ascii(), false);
        Ok(length)
    }

    /// Reads once more, and returns false if the source has ended.
    pub fn fill(&mut self) -> Result<bool> {
        if self.source_ended {
            return Ok(false);
        }
        let kept = self.unread.len();
        if self.unread.start > 0 {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.is_ascii = self.buffer[..kept].is_ascii();
            self.is_plain = is_plain(&self.buffer[..kept]);
        }
        let end = kept + BUFFER_BYTES;
        self.buffer.resize(self.buffer.len().max(end), 0);
        let bytes = self.source.bytes.read(&mut self.buffer[kept..end])?;
        self.is_ascii &= self.buffer[kept..kept + bytes].is_ascii();
        self.is_plain &= is_plain(&self.buffer[kept..kept + bytes]);
        self.unread = 0..kept + bytes;
        self.source_ended = bytes == 0;
        Ok(bytes > 0)
    }

    #[inline]
    fn check_length(&self, bytes: usize) -> Result<()> {
        ensure!(
            bytes <= self.limit_bytes,
            "line {} is too long: the limit in this format is {} bytes",
            self.next_number,
            count(self.limit_bytes as u64)
        );
        Ok(())
    }

    #[inline]
    fn check_encoding(&self) -> Result<()> {
        if self.may_be_unicode() {
            str::from_utf8(self.text()).map_err(|error| self.undecodable(error.valid_up_to()))?;
        }
        Ok(())
    }

    #[cold]
    fn undecodable(&self, at: usize) -> anyhow::Error {
        if !self.source.is_text {
            return anyhow!(
                "this is binary data, or UTF-16 that needs --encoding utf-16le; \
                 --encoding binary would cut it into keys at each line end"
            );
        }
        let encoding = match self.source.encoding {
            Encoding::Text(encoding) => encoding.name(),
            Encoding::Binary => "binary",
        };
        anyhow!(
            "line {}: {} is not valid {encoding}; name the file's encoding, as in \
             --encoding windows-1252, or take its bytes as they are with --encoding binary",
            self.number,
            quote(&self.text()[at.saturating_sub(20)..]),
        )
    }
}

fn is_plain(text: &[u8]) -> bool {
    memchr::memchr3(b'#', b'\t', 0, text).is_none()
}

#[inline]
fn find_line_end(text: &[u8]) -> Option<usize> {
    memchr::memchr2(b'\n', b'\r', text)
}
