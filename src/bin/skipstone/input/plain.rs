//! One key a line.

use anyhow::Result;

use super::lines::Lines;
use super::notes::Notes;
use super::sample::{SAMPLE_BYTES, Sample};
use super::{InputArgs, Record, Step, comments, guess};

pub struct Plain {
    keep_spaces: bool,
    /// The user did not say that lines are keys, so those that look like more get a note.
    is_guess: bool,
    /// The text so far, if the format had to be guessed from too little of it.
    unconfirmed: Option<Vec<u8>>,
}

impl Plain {
    pub fn new(lines: &Lines, args: &InputArgs) -> Self {
        let is_guess = args.format.is_none();
        let unconfirmed = (is_guess && lines.is_live).then(Vec::new);
        Self { keep_spaces: args.keep_spaces, is_guess, unconfirmed }
    }

    #[inline]
    pub fn advance(&mut self, lines: &mut Lines, notes: &mut Notes) -> Result<Step> {
        let has_line = lines.advance_to_content(self.keep_spaces)?;
        if self.unconfirmed.is_some() {
            self.confirm(lines, has_line)?;
        }
        if has_line && self.is_guess && may_be_odd(lines) {
            note_oddities(self.record(lines).key, lines.number(), notes);
        }
        Ok(if has_line { Step::Record } else { Step::End })
    }

    #[inline]
    pub fn record<'a>(&self, lines: &'a Lines) -> Record<'a> {
        let text = lines.text();
        let key = lines.comments.strip(if self.keep_spaces { text } else { lines.trimmed() });
        Record { key, line: lines.number(), text, ..Record::default() }
    }

    #[cold]
    fn confirm(&mut self, lines: &Lines, has_line: bool) -> Result<()> {
        if let Some(text) = self.unconfirmed.as_mut().filter(|_| has_line) {
            text.extend([lines.text(), b"\n"].concat());
        }
        match self.unconfirmed.take_if(|text| !has_line || text.len() >= SAMPLE_BYTES) {
            Some(text) => guess::confirm_lines(&Sample::of(&text, &lines.comments)),
            None => Ok(()),
        }
    }
}

#[inline]
fn may_be_odd(lines: &Lines) -> bool {
    !lines.is_plain() || comments::usual_mark(lines.text()).is_some()
}

fn note_oddities(key: &[u8], line: u64, notes: &mut Notes) {
    if let Some(mark) = comments::usual_mark(key) {
        return comments::note_as_data(mark, line, notes);
    }
    for at in memchr::memchr3_iter(b'#', b'\t', 0, key) {
        match key[at] {
            b'#' if key[..at].ends_with(b" ") => comments::note_as_data("#", line, notes),
            b'\t' => notes.once(
                "tab",
                format_args!("the key on line {line} holds a tab; for columns, pass --key NAME or --no-header"),
            ),
            0 => notes.once(
                "nul",
                format_args!("the key on line {line} holds a NUL byte; only line ends separate keys, and UTF-16 may need --encoding"),
            ),
            _ => {}
        }
    }
}
