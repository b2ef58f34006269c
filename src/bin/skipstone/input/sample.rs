//! The first lines of a file, to tell its format by.

use anyhow::Result;

use super::comments::Comments;
use super::lines::Lines;

/// Always the same amount, so that the answer does not depend on how a pipe delivers it.
pub const SAMPLE_BYTES: usize = 64 << 10;

pub struct Sample {
    /// Trimmed, and without blank lines and comments.
    pub lines: Vec<String>,
    /// There is one line, and this is only its start.
    pub is_cut: bool,
}

impl Sample {
    /// Takes nothing from `lines`. On a live pipe, makes do with what comes with the first line.
    pub fn peek(lines: &mut Lines) -> Result<Self> {
        while lines.unread().len() <= SAMPLE_BYTES {
            let text = lines.unread();
            if lines.is_live {
                let sample = Self::of(&text[..whole_lines(text)], &lines.comments);
                if !sample.lines.is_empty() {
                    return Ok(sample);
                }
            }
            if !lines.fill()? {
                return Ok(Self::of(lines.unread(), &lines.comments));
            }
        }
        let text = &lines.unread()[..SAMPLE_BYTES];
        let whole = Self::of(&text[..whole_lines(text)], &lines.comments);
        let cut = || Self { is_cut: true, ..Self::of(text, &lines.comments) };
        Ok(if whole.lines.is_empty() { cut() } else { whole })
    }

    pub fn of(text: &[u8], comments: &Comments) -> Self {
        let text = String::from_utf8_lossy(text);
        let lines = text
            .split(['\n', '\r'])
            .map(|line| line.trim_start_matches('\u{feff}').trim_ascii().as_bytes())
            .filter(|line| !line.is_empty() && !comments.opens(line))
            .map(|line| String::from_utf8_lossy(comments.strip(line)).into());
        Self { lines: lines.collect(), is_cut: false }
    }
}

fn whole_lines(text: &[u8]) -> usize {
    memchr::memrchr2(b'\n', b'\r', text).unwrap_or(0)
}
