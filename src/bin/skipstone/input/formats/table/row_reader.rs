//! Splits lines into rows of cells.
//!
//! The `csv` crate never refuses a row: a stray quotation mark swallows the rest of the file, and
//! a space before one turns it into data. So each row is first checked and stripped of padding.

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};

use super::row::Row;
use crate::input::args::InputArgs;
use crate::input::columns::MAX_COLUMNS;
use crate::input::delimiter::Delimiter;
use crate::input::format::Format;
use crate::input::text::comments::{self, Comments};
use crate::input::text::lines::LineReader;
use crate::output::{byte_size, count};

/// How much of a line is split to see if it is the header.
const MAX_HEADER_BYTES: usize = 1 << 20;

pub const QUOTE_ADVICE: &str = "if quotation marks are ordinary characters here, pass --no-quotes";

/// Where the scan of a row is.
#[derive(Clone, Copy, PartialEq)]
enum CellPosition {
    BeforeCell,
    InPlainCell,
    InQuotes,
    /// After a quotation mark that closes the cell, unless a second one follows.
    AfterQuote,
    AfterQuotedCell,
}

/// Holds one row at a time.
pub struct RowReader {
    has_quoting: bool,
    keep_spaces: bool,
    position: CellPosition,
    /// Splits the cleaned row, which the scan writes into its queue.
    splitter: csv::Reader<VecDeque<u8>>,
    row: Row,
}

impl RowReader {
    pub fn new(delimiter: Delimiter, args: &InputArgs) -> Self {
        let has_quoting = !args.no_quotes;
        let splitter = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(delimiter.byte())
            .quoting(has_quoting)
            .from_reader(VecDeque::new());
        Self {
            has_quoting,
            keep_spaces: args.keep_spaces,
            position: CellPosition::BeforeCell,
            splitter,
            row: Row::new(delimiter),
        }
    }

    /// The row that was read last.
    pub fn row(&self) -> &Row {
        &self.row
    }

    /// Reads the row that starts on the current line.
    pub fn read(&mut self, lines: &mut LineReader) -> Result<()> {
        self.start_row(lines.number());
        self.scan(lines.text(), &lines.comments)?;
        while self.position == CellPosition::InQuotes {
            self.continue_on_next_line(lines)?;
        }
        self.finish_row()
    }

    /// The cells of a line that may be a header, or any other text: none if its quotes are amiss.
    /// Fails only if it has too many.
    pub fn try_names(&mut self, lines: &LineReader) -> Result<Vec<String>> {
        match self.read_single_line(lines) {
            Ok(()) => Ok(self.row.names()),
            Err(error) if self.row.quoted.len() >= MAX_COLUMNS => Err(error),
            Err(_) => Ok(Vec::new()),
        }
    }

    /// Reads the start of the current line as a row, and closes a quoted cell that is left open.
    fn read_single_line(&mut self, lines: &LineReader) -> Result<()> {
        let text = lines.text();
        let start = &text[..text.len().min(MAX_HEADER_BYTES)];

        self.start_row(lines.number());
        self.scan(start, &lines.comments)?;
        if self.position == CellPosition::InQuotes {
            self.scan(b"\"", &lines.comments)?;
        }
        self.finish_row()
    }

    fn start_row(&mut self, line: u64) {
        self.position = CellPosition::BeforeCell;
        self.splitter.get_mut().clear();
        self.row.first_line = line;
        self.row.quoted.clear();
        self.row.text.clear();
    }

    fn continue_on_next_line(&mut self, lines: &mut LineReader) -> Result<()> {
        let line = self.row.first_line;
        let has_next_line = lines.advance()?;
        ensure!(has_next_line, "line {line}: a quoted cell is never closed; {QUOTE_ADVICE}");

        let limit = Format::Csv.max_line_bytes();
        ensure!(
            self.row.text.len() + lines.text().len() <= limit,
            "line {line}: a quoted cell is not closed within {}; {QUOTE_ADVICE}",
            byte_size(limit as u64)
        );

        self.scan(lines.break_before(), &lines.comments)?;
        self.scan(lines.text(), &lines.comments)
    }

    fn finish_row(&mut self) -> Result<()> {
        // Between spaces no cell is empty, so spaces at the end of a line start none.
        let has_last_cell = !self.row.is_spaced() || self.position != CellPosition::BeforeCell;
        if has_last_cell {
            self.end_cell()?;
        }

        // Every cell is followed by a delimiter, so the splitter sees one more, which is empty.
        // Without that one, it would skip an empty line.
        self.push_cleaned(b'\n');
        self.splitter.read_byte_record(&mut self.row.cells)?;
        self.row.cells.truncate(self.row.quoted.len());
        Ok(())
    }

    fn scan(&mut self, text: &[u8], comments: &Comments) -> Result<()> {
        self.row.text.extend_from_slice(text);
        for (at, &byte) in text.iter().enumerate() {
            if self.comment_may_start_at(byte) && comments.opens(&text[at..]) {
                break;
            }
            self.scan_byte(byte)?;
        }
        Ok(())
    }

    /// A comment can follow a row only between spaces, where another cell would start.
    #[inline]
    fn comment_may_start_at(&self, byte: u8) -> bool {
        self.row.is_spaced()
            && self.position == CellPosition::BeforeCell
            && !self.row.quoted.is_empty()
            && !byte.is_ascii_whitespace()
    }

    #[inline]
    fn scan_byte(&mut self, byte: u8) -> Result<()> {
        use CellPosition::{AfterQuote, AfterQuotedCell, BeforeCell, InPlainCell, InQuotes};

        let is_quote = byte == b'"' && self.has_quoting;
        let is_blank_delimiter = self.row.is_spaced() && byte.is_ascii_whitespace();
        let is_delimiter = is_blank_delimiter || byte == self.row.delimiter.byte();

        match self.position {
            InQuotes if is_quote => self.keep(byte, AfterQuote),
            InQuotes => self.keep(byte, InQuotes),

            // A run of spaces is one delimiter.
            BeforeCell if is_blank_delimiter => {}
            // In a header such as `# address name`, the mark is no column.
            InPlainCell if is_blank_delimiter && self.splitter.get_ref() == b"#" => {}
            _ if is_delimiter => self.end_cell()?,

            BeforeCell | AfterQuote if is_quote => self.keep(byte, InQuotes),
            BeforeCell if self.is_padding(byte) => {}
            BeforeCell | InPlainCell => self.keep(byte, InPlainCell),

            AfterQuote | AfterQuotedCell if byte.is_ascii_whitespace() => {
                self.position = AfterQuotedCell;
            }
            AfterQuote | AfterQuotedCell => bail!(
                "line {}: text follows a closing quotation mark; {}",
                self.row.first_line,
                comments::advice(&self.row.text).unwrap_or(QUOTE_ADVICE.into())
            ),
        }
        Ok(())
    }

    #[inline]
    fn keep(&mut self, byte: u8, next: CellPosition) {
        self.push_cleaned(byte);
        self.position = next;
    }

    fn end_cell(&mut self) -> Result<()> {
        ensure!(
            self.row.quoted.len() < MAX_COLUMNS,
            "line {} has too many cells: the limit is {}",
            self.row.first_line,
            count(MAX_COLUMNS as u64)
        );

        if self.position == CellPosition::InPlainCell {
            self.remove_final_padding();
        }
        let was_quoted =
            matches!(self.position, CellPosition::AfterQuote | CellPosition::AfterQuotedCell);
        self.row.quoted.push(was_quoted);

        self.keep(self.row.delimiter.byte(), CellPosition::BeforeCell);
        Ok(())
    }

    fn remove_final_padding(&mut self) {
        while let Some(&last) = self.splitter.get_ref().back()
            && self.is_padding(last)
        {
            self.splitter.get_mut().pop_back();
        }
    }

    #[inline]
    fn push_cleaned(&mut self, byte: u8) {
        self.splitter.get_mut().push_back(byte);
    }

    fn is_padding(&self, byte: u8) -> bool {
        !self.keep_spaces && byte.is_ascii_whitespace() && byte != self.row.delimiter.byte()
    }
}
