//! Rows that are well formed, and may still not mean what they say.

use anyhow::{Result, bail};

use super::row::Row;
use super::row_reader::QUOTE_ADVICE;
use crate::input::args::InputArgs;
use crate::input::delimiter::Delimiter;
use crate::input::notes::{Notes, Topic};
use crate::input::text::comments::{self, Comments};

/// What a row of totals starts with.
const TOTALS_LABELS: [&str; 5] = ["total", "totals", "total:", "grand total", "sum"];

/// Looks at each row of data for signs that it is something else.
pub struct RowChecks {
    trusts_quotes: bool,
    has_seen_row: bool,
    /// The line of the latest row, if that looks like a row of totals.
    totals_line: Option<u64>,
}

impl RowChecks {
    pub fn new(args: &InputArgs) -> Self {
        Self { trusts_quotes: args.quotes, has_seen_row: false, totals_line: None }
    }

    /// Two stray quotation marks make one cell of all the rows between them. Most TSV has no
    /// quoting, so there that is an error. In CSV it is more often an address, and gets a note.
    pub fn check_quotes(&self, row: &Row, columns: usize, notes: &mut Notes) -> Result<()> {
        if self.trusts_quotes || !may_have_swallowed_rows(row, columns) {
            return Ok(());
        }

        let warning = format_args!(
            "line {}: a quotation mark takes the lines after it into one cell, though they look \
             like rows; {QUOTE_ADVICE}, and if not, --quotes",
            row.first_line
        );
        if row.delimiter == Delimiter::TAB {
            bail!("{warning}");
        }
        if has_lines_like_rows(row, columns) {
            notes.once(Topic::RowsInQuotes, warning);
        }
        Ok(())
    }

    /// Notes a row that looks like a comment, ends in one, or gives the columns' units.
    pub fn note_row(&mut self, row: &Row, comments: &Comments, notes: &mut Notes) {
        let line = row.first_line;

        if let Some(mark) = comments::usual_mark(&row.text) {
            comments::note_as_data(mark, line, notes);
        }
        if ends_in_comment(row, comments) {
            notes.once(
                Topic::CommentAfterRow,
                format_args!(
                    "line {line} was read whole: only with --delimiter space can a comment follow \
                     a row"
                ),
            );
        }
        if !self.has_seen_row && is_units(row) {
            notes.once(
                Topic::RowOfUnits,
                format_args!("line {line} looks like a row of units, and was read as data"),
            );
        }

        self.has_seen_row = true;
        self.totals_line = if is_totals(row) { Some(line) } else { None };
    }

    /// Notes a last row that looks like totals.
    pub fn note_end(&self, notes: &mut Notes) {
        if let Some(line) = self.totals_line {
            notes.once(
                Topic::RowOfTotals,
                format_args!("line {line} looks like a row of totals, and was read as data"),
            );
        }
    }
}

fn may_have_swallowed_rows(row: &Row, columns: usize) -> bool {
    if !row.quoted.contains(&true) {
        return false;
    }
    // Only a program that knows about quoting quotes every cell.
    let quotes_every_cell = row.quoted.len() > 1 && !row.quoted.contains(&false);
    if quotes_every_cell {
        return false;
    }

    row.cells.iter().any(|cell| {
        let spans_lines = cell.iter().any(is_line_end);
        spans_lines && (columns == 1 || cell.contains(&row.delimiter.byte()))
    })
}

/// Whether the row's first line, and one more, would each be a whole row if it had no quoting.
fn has_lines_like_rows(row: &Row, columns: usize) -> bool {
    let delimiter = row.delimiter.byte();
    let is_like_row = |line: &[u8]| line.split(|&byte| byte == delimiter).count() >= columns;

    let mut lines = row.text.split(is_line_end);
    let first_is_like_row = lines.next().is_some_and(is_like_row);
    first_is_like_row && lines.any(is_like_row)
}

fn is_line_end(byte: &u8) -> bool {
    *byte == b'\n' || *byte == b'\r'
}

fn ends_in_comment(row: &Row, comments: &Comments) -> bool {
    let last = row.cells.len() - 1;
    let cell = &row.cells[last];
    !row.quoted[last] && comments.strip(cell).len() < cell.len()
}

/// As in `(id),(kg),[m]`.
fn is_units(row: &Row) -> bool {
    row.cells.iter().all(|cell| matches!(cell, [] | [b'(', .., b')'] | [b'[', .., b']']))
}

fn is_totals(row: &Row) -> bool {
    TOTALS_LABELS.iter().any(|label| row.cells[0].eq_ignore_ascii_case(label.as_bytes()))
}
