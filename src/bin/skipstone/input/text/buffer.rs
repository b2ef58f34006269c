//! The part of a file that has been read and is still needed.

use std::io::{self, Read};
use std::ops::Range;

/// The most that one read asks for.
pub const READ_BYTES: usize = 256 << 10;

/// A window on a stream, which grows until its bytes are consumed.
///
/// It notes two facts about all of its bytes as they come in. That is much quicker than to check
/// each line, and most files then need no more checks.
pub struct ReadBuffer {
    source: Box<dyn Read>,
    source_has_ended: bool,
    bytes: Vec<u8>,
    /// The part of `bytes` that has been filled and not consumed.
    unread: Range<usize>,
    is_ascii: bool,
    may_have_odd_bytes: bool,
}

impl ReadBuffer {
    pub fn new(source: Box<dyn Read>) -> Self {
        Self {
            source,
            source_has_ended: false,
            bytes: vec![0; READ_BYTES],
            unread: 0..0,
            is_ascii: true,
            may_have_odd_bytes: false,
        }
    }

    #[inline]
    pub fn unread(&self) -> &[u8] {
        &self.bytes[self.unread.clone()]
    }

    /// Takes `length` bytes off what is unread. Their range is valid until the next `fill`.
    #[inline]
    pub fn consume(&mut self, length: usize) -> Range<usize> {
        let start = self.unread.start;
        self.unread.start += length;
        start..self.unread.start
    }

    /// The bytes of a range that `consume` returned.
    #[inline]
    pub fn consumed(&self, range: Range<usize>) -> &[u8] {
        &self.bytes[range]
    }

    #[inline]
    pub fn is_ascii(&self) -> bool {
        self.is_ascii
    }

    /// False if there surely is no `#`, tab or NUL.
    #[inline]
    pub fn may_have_odd_bytes(&self) -> bool {
        self.may_have_odd_bytes
    }

    /// Reads once more, and returns false if the source has ended.
    pub fn fill(&mut self) -> io::Result<bool> {
        if self.source_has_ended {
            return Ok(false);
        }
        self.discard_consumed();

        let start = self.unread.end;
        let limit = start + READ_BYTES;
        if self.bytes.len() < limit {
            self.bytes.resize(limit, 0);
        }
        let length = self.source.read(&mut self.bytes[start..limit])?;
        self.unread.end += length;
        self.source_has_ended = length == 0;

        let new_bytes = &self.bytes[start..self.unread.end];
        self.is_ascii &= new_bytes.is_ascii();
        self.may_have_odd_bytes |= has_odd_bytes(new_bytes);
        Ok(!self.source_has_ended)
    }

    /// Replaces the contents with all that `stored` holds, as unread bytes.
    pub fn load(&mut self, mut stored: impl Read) -> io::Result<()> {
        // The old bytes are freed first, since both may be large.
        self.bytes = Vec::new();
        self.unread = 0..0;
        stored.read_to_end(&mut self.bytes)?;

        self.unread = 0..self.bytes.len();
        self.is_ascii = self.bytes.is_ascii();
        self.may_have_odd_bytes = true;
        Ok(())
    }

    /// Reads up to `limit` more bytes of the source, only to see whether that fails.
    pub fn skip_source(&mut self, limit: u64) -> io::Result<()> {
        let mut rest = (&mut self.source).take(limit);
        io::copy(&mut rest, &mut io::sink())?;
        Ok(())
    }

    /// Moves what is unread to the front.
    fn discard_consumed(&mut self) {
        if self.unread.start == 0 {
            return;
        }
        self.bytes.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();

        self.is_ascii = self.unread().is_ascii();
        self.may_have_odd_bytes = has_odd_bytes(self.unread());
    }
}

fn has_odd_bytes(text: &[u8]) -> bool {
    memchr::memchr3(b'#', b'\t', 0, text).is_some()
}
