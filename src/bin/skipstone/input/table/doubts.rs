//! Rows that are well formed, and may still not mean what they say.

use anyhow::{Result, bail};

use super::rows::{Delimiter, QUOTE_ADVICE, Rows};
use crate::input::InputArgs;
use crate::input::comments::{self, Comments};
use crate::input::notes::Notes;

const TOTALS: [&str; 5] = ["total", "totals", "total:", "grand total", "sum"];

pub struct Doubts {
    trusts_quotes: bool,
    is_first: bool,
    /// The line of the latest row, if that looks like a row of totals.
    totals: Option<u64>,
}

impl Doubts {
    pub fn new(args: &InputArgs) -> Self {
        Self { trusts_quotes: args.quotes, is_first: true, totals: None }
    }

    /// Two stray quotation marks make one cell of all the rows between them. Most TSV has no
    /// quoting, so there that is an error. In CSV it is more often an address.
    pub fn check_quotes(&self, row: &Rows, width: usize, notes: &mut Notes) -> Result<()> {
        let is_break = |byte: &u8| b"\n\r".contains(byte);
        let quotes_all = row.quoted.len() > 1 && !row.quoted.contains(&false);
        if self.trusts_quotes || !row.quoted.contains(&true) || quotes_all {
            return Ok(());
        }
        let delimiter = row.delimiter().byte();
        let holds_rows =
            |cell: &[u8]| cell.iter().any(is_break) && (width == 1 || cell.contains(&delimiter));
        if !row.cells.iter().any(holds_rows) {
            return Ok(());
        }
        let doubt = format_args!(
            "line {}: a quotation mark takes the lines after it into one cell, though they look \
             like rows; {QUOTE_ADVICE}, and if not, --quotes",
            row.first_line
        );
        if row.delimiter() == Delimiter::Byte(b'\t') {
            bail!("{doubt}");
        }
        let is_row = |line: &[u8]| line.split(|&byte| byte == delimiter).count() >= width;
        let mut lines = row.text.split(is_break);
        if lines.next().is_some_and(is_row) && lines.any(is_row) {
            notes.once("quotes", doubt);
        }
        Ok(())
    }

    pub fn note_row(&mut self, row: &Rows, comments: &Comments, notes: &mut Notes) {
        let line = row.first_line;
        if let Some(mark) = comments::usual_mark(&row.text) {
            comments::note_as_data(mark, line, notes);
        }
        let last = row.cells.len() - 1;
        if !row.quoted[last] && comments.strip(&row.cells[last]).len() < row.cells[last].len() {
            notes.once("end", format_args!("line {line} was read whole: only with --delimiter space can a comment follow a row"));
        }
        if std::mem::take(&mut self.is_first) && is_units(row) {
            notes.once(
                "units",
                format_args!("line {line} looks like a row of units, and was read as data"),
            );
        }
        let is_totals =
            TOTALS.iter().any(|word| row.cells[0].eq_ignore_ascii_case(word.as_bytes()));
        self.totals = is_totals.then_some(line);
    }

    pub fn end(&self, notes: &mut Notes) {
        if let Some(line) = self.totals {
            notes.once(
                "totals",
                format_args!("line {line} looks like a row of totals, and was read as data"),
            );
        }
    }
}

/// As in `(id),(kg),[m]`.
fn is_units(row: &Rows) -> bool {
    let is_unit = |cell: &[u8]| matches!(cell, [] | [b'(', .., b')'] | [b'[', .., b']']);
    row.cells.iter().all(is_unit)
}
