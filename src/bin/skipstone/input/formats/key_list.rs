//! One key a line.

use anyhow::Result;

use super::detect::confirm_key_list;
use crate::input::args::InputArgs;
use crate::input::bytes::peeked::Delivery;
use crate::input::notes::{Notes, Topic};
use crate::input::record::{Parsed, Record};
use crate::input::text::comments;
use crate::input::text::lines::LineReader;
use crate::input::text::sample::{SAMPLE_BYTES, Sample};

/// Takes each line for a key with no value.
pub struct KeyListParser {
    keep_spaces: bool,
    /// The user did not say that lines are keys, so those that look like more get a note.
    is_guess: bool,
    /// The text so far, if the format had to be guessed from too little of it.
    unconfirmed: Option<Vec<u8>>,
}

impl KeyListParser {
    pub fn start(lines: &mut LineReader, args: &InputArgs) -> Self {
        lines.spaces_are_content = args.keep_spaces;

        let is_guess = args.format.is_none();
        let needs_confirming = is_guess && lines.delivery == Delivery::Interactive;
        let unconfirmed = if needs_confirming { Some(Vec::new()) } else { None };
        Self { keep_spaces: args.keep_spaces, is_guess, unconfirmed }
    }

    #[inline]
    pub fn advance(&mut self, lines: &mut LineReader, notes: &mut Notes) -> Result<Parsed> {
        if !lines.advance_to_content()? {
            self.confirm_guess(lines)?;
            return Ok(Parsed::End);
        }

        if let Some(text) = &mut self.unconfirmed {
            text.extend_from_slice(lines.text());
            text.push(b'\n');
            if text.len() >= SAMPLE_BYTES {
                self.confirm_guess(lines)?;
            }
        }

        if self.is_guess && may_be_odd(lines) {
            note_oddities(self.record(lines).key, lines.number(), notes);
        }
        Ok(Parsed::Record)
    }

    #[inline]
    pub fn record<'a>(&self, lines: &'a LineReader) -> Record<'a> {
        let content = if self.keep_spaces { lines.text() } else { lines.trimmed() };
        let key = lines.comments.strip(content);
        Record { key, line: lines.number(), text: lines.text(), ..Record::default() }
    }

    #[cold]
    fn confirm_guess(&mut self, lines: &LineReader) -> Result<()> {
        match self.unconfirmed.take() {
            Some(text) => confirm_key_list(&Sample::of(&text, &lines.comments)),
            None => Ok(()),
        }
    }
}

/// A quick test that spares most lines the search in `note_oddities`.
#[inline]
fn may_be_odd(lines: &LineReader) -> bool {
    lines.may_have_odd_bytes() || comments::usual_mark(lines.text()).is_some()
}

/// Notes what suggests that the line is more than a key.
fn note_oddities(key: &[u8], line: u64, notes: &mut Notes) {
    if let Some(mark) = comments::usual_mark(key) {
        comments::note_as_data(mark, line, notes);
        return;
    }

    for at in memchr::memchr3_iter(b'#', b'\t', 0, key) {
        match key[at] {
            b'#' if key[..at].ends_with(b" ") => comments::note_as_data("#", line, notes),
            b'\t' => notes.once(
                Topic::TabInKey,
                format_args!(
                    "the key on line {line} holds a tab; for columns, pass --key NAME or \
                     --no-header"
                ),
            ),
            0 => notes.once(
                Topic::NulInKey,
                format_args!(
                    "the key on line {line} holds a NUL byte; only line ends separate keys, and \
                     UTF-16 may need --encoding"
                ),
            ),
            _ => {}
        }
    }
}
