//! Comments: those that `--comment` names, and lines that only look like one.

use super::notes::Notes;

/// How comments usually start. The space keeps `//host/path` and `--flag` from looking like one.
const USUAL_STARTS: [&str; 7] = ["#", "// ", "; ", "-- ", "! ", "% ", "```"];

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
        !self.marks.is_empty()
            && self.marks.iter().any(|mark| text.trim_ascii_start().starts_with(mark.as_bytes()))
    }

    /// Whether `text` would open a comment if it went on in the right way.
    pub fn may_open(&self, text: &[u8]) -> bool {
        self.marks.iter().any(|mark| mark.as_bytes().starts_with(text))
    }

    /// `line` without a comment at its end, which needs a space before it: `page#part` has none.
    #[inline]
    pub fn strip<'a>(&self, line: &'a [u8]) -> &'a [u8] {
        if self.marks.is_empty() {
            return line;
        }
        let starts = self.marks.iter().flat_map(|mark| memchr::memmem::find_iter(line, mark));
        let start =
            starts.filter(|&at| line[..at].last().is_some_and(u8::is_ascii_whitespace)).min();
        start.map_or(line, |at| line[..at].trim_ascii_end())
    }
}

/// The mark by which `line` looks like a comment.
#[inline]
pub fn usual_mark(line: &[u8]) -> Option<&'static str> {
    if line.first().is_none_or(u8::is_ascii_alphanumeric) {
        return None;
    }
    let line = line.trim_ascii_start();
    let start = USUAL_STARTS.iter().find(|start| line.starts_with(start.as_bytes()))?;
    Some(start.trim_end())
}

/// The end of an error about `line`, if it looks like a comment.
pub fn advice(line: &[u8]) -> Option<String> {
    usual_mark(line).map(|mark| format!("if it is a comment, pass --comment '{mark}'"))
}

pub fn note_as_data(mark: &str, line: u64, notes: &mut Notes) {
    notes.once(
        "comment",
        format_args!(
            "line {line} was read as data; if {mark} starts a comment, pass --comment '{mark}'"
        ),
    );
}
