//! Comments: those that `--comment` names, and lines that only look like one.

use memchr::memmem;

use crate::input::notes::{Notes, Topic};

/// How comments usually start. The space keeps `//host/path` and `--flag` from looking like one.
const USUAL_STARTS: [&str; 7] = ["#", "// ", "; ", "-- ", "! ", "% ", "```"];

/// The marks that start a comment. There are none unless the user names them.
#[derive(Clone, Default)]
pub struct Comments {
    marks: Vec<String>,
}

impl Comments {
    pub fn new(marks: &[String]) -> Self {
        Self { marks: marks.iter().filter(|mark| !mark.is_empty()).cloned().collect() }
    }

    /// Whether a comment starts at the first byte of `text` that is not a space.
    #[inline]
    pub fn opens(&self, text: &[u8]) -> bool {
        self.marks.iter().any(|mark| text.trim_ascii_start().starts_with(mark.as_bytes()))
    }

    /// Whether `text` would open a comment if it went on in the right way.
    pub fn may_open(&self, text: &[u8]) -> bool {
        self.marks.iter().any(|mark| mark.as_bytes().starts_with(text))
    }

    /// `line` without a comment at its end, which needs a space before it: `page#part` has none.
    #[inline]
    pub fn strip<'a>(&self, line: &'a [u8]) -> &'a [u8] {
        let earliest = self.marks.iter().filter_map(|mark| find_after_space(line, mark)).min();
        match earliest {
            Some(at) => line[..at].trim_ascii_end(),
            None => line,
        }
    }
}

fn find_after_space(line: &[u8], mark: &str) -> Option<usize> {
    memmem::find_iter(line, mark).find(|&at| at > 0 && line[at - 1].is_ascii_whitespace())
}

/// The mark by which `line` looks like a comment, whether or not the user named it.
#[inline]
pub fn usual_mark(line: &[u8]) -> Option<&'static str> {
    // Nearly every line is settled by this.
    if line.first()?.is_ascii_alphanumeric() {
        return None;
    }

    let line = line.trim_ascii_start();
    let start = USUAL_STARTS.iter().find(|start| line.starts_with(start.as_bytes()))?;
    Some(start.trim_end())
}

/// The end of an error about `line`, if it looks like a comment.
pub fn advice(line: &[u8]) -> Option<String> {
    let mark = usual_mark(line)?;
    Some(format!("if it is a comment, pass --comment '{mark}'"))
}

/// Tells the user that what looks like a comment on this line was not taken for one.
pub fn note_as_data(mark: &str, line: u64, notes: &mut Notes) {
    notes.once(
        Topic::CommentAsData,
        format_args!(
            "line {line} was read as data; if {mark} starts a comment, pass --comment '{mark}'"
        ),
    );
}
