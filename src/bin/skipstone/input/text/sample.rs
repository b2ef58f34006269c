//! The first lines of a file, to tell its format by.

use anyhow::Result;

use super::comments::Comments;
use super::lines::LineReader;
use crate::input::bytes::peeked::Delivery;

/// Always the same amount, so that the answer does not depend on how a pipe delivers it.
pub const SAMPLE_BYTES: usize = 64 << 10;

/// The lines at the start of a file.
pub struct Sample {
    /// Trimmed, and without blank lines and comments.
    pub lines: Vec<String>,
    /// There is one line, and this is only its start.
    pub is_cut: bool,
}

impl Sample {
    /// Looks ahead in `lines` and consumes nothing. On an interactive pipe, this makes do with
    /// what comes with the first line.
    pub fn peek(lines: &mut LineReader) -> Result<Self> {
        while lines.unread().len() <= SAMPLE_BYTES {
            if lines.delivery == Delivery::Interactive {
                let sample = Self::of(whole_lines(lines.unread()), &lines.comments);
                if !sample.lines.is_empty() {
                    return Ok(sample);
                }
            }

            let has_ended = !lines.fill()?;
            if has_ended {
                return Ok(Self::of(lines.unread(), &lines.comments));
            }
        }

        let text = &lines.unread()[..SAMPLE_BYTES];
        let mut sample = Self::of(whole_lines(text), &lines.comments);
        if sample.lines.is_empty() {
            sample = Self::of(text, &lines.comments);
            sample.is_cut = true;
        }
        Ok(sample)
    }

    /// A sample of all of `text`.
    pub fn of(text: &[u8], comments: &Comments) -> Self {
        let mut lines = Vec::new();
        for line in String::from_utf8_lossy(text).split(['\n', '\r']) {
            let line = line.trim_start_matches('\u{feff}').trim_ascii().as_bytes();
            if !line.is_empty() && !comments.opens(line) {
                lines.push(String::from_utf8_lossy(comments.strip(line)).into());
            }
        }
        Self { lines, is_cut: false }
    }
}

/// `text` up to its last line end.
fn whole_lines(text: &[u8]) -> &[u8] {
    let end = memchr::memrchr2(b'\n', b'\r', text).unwrap_or(0);
    &text[..end]
}
