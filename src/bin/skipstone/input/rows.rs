//! Splits lines into rows of cells.
//!
//! The `csv` crate never refuses a row: a stray quotation mark swallows the rest of the file, and
//! a space before one turns it into data. So each row is first checked and stripped of padding.

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};
use csv::ByteRecord;

use super::Format;
use super::lines::Lines;
use crate::output::byte_size;

const QUOTE_ADVICE: &str = "if quotation marks are ordinary characters here, pass --no-quotes";

pub fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected `tab`, or one ASCII character other than a quotation mark"),
    }
}

#[derive(Clone, Copy)]
pub struct Dialect {
    pub delimiter: u8,
    pub quotes: bool,
    pub keep_spaces: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    BeforeCell,
    InPlainCell,
    InQuotes,
    /// After a quotation mark that closes the cell, unless a second one follows.
    AfterQuote,
    AfterQuotedCell,
}

/// Holds one row at a time.
pub struct Rows {
    dialect: Dialect,
    place: Place,
    /// The row without its padding.
    tidy: Vec<u8>,
    splitter: csv::Reader<VecDeque<u8>>,
    pub cells: ByteRecord,
    /// Which cells were in quotes.
    pub quoted: Vec<bool>,
    /// The row as the file spells it.
    pub text: Vec<u8>,
    pub first_line: u64,
}

impl Rows {
    pub fn new(dialect: Dialect) -> Self {
        let splitter = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(dialect.delimiter)
            .quoting(dialect.quotes)
            .from_reader(VecDeque::new());
        Self {
            dialect,
            place: Place::BeforeCell,
            tidy: Vec::new(),
            splitter,
            cells: ByteRecord::new(),
            quoted: Vec::new(),
            text: Vec::new(),
            first_line: 0,
        }
    }

    /// Reads the row that starts on the current line.
    pub fn read(&mut self, lines: &mut Lines) -> Result<()> {
        let (line, limit) = (lines.number(), Format::Csv.max_line_bytes());
        self.begin(line);
        self.scan(lines.text())?;
        while self.place == Place::InQuotes {
            ensure!(lines.advance()?, "line {line}: a quoted cell is never closed; {QUOTE_ADVICE}");
            ensure!(
                self.text.len() + lines.text().len() <= limit,
                "line {line}: a quoted cell is not closed within {}; {QUOTE_ADVICE}",
                byte_size(limit as u64)
            );
            self.scan(lines.break_before())?;
            self.scan(lines.text())?;
        }
        self.split()
    }

    /// The cells of a line that may be a header, or any other text. None if it is malformed.
    pub fn try_names(&mut self, line: &[u8]) -> Vec<String> {
        self.begin(0);
        let mut scanned = self.scan(line);
        if self.place == Place::InQuotes {
            scanned = self.scan(b"\"");
        }
        scanned.and_then(|()| self.split()).map_or_else(|_| Vec::new(), |()| self.names())
    }

    pub fn names(&self) -> Vec<String> {
        self.cells.iter().map(|cell| String::from_utf8_lossy(cell).trim().into()).collect()
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&at| !self.cells[at].is_empty()).map_or(0, |last| last + 1)
    }

    fn begin(&mut self, line: u64) {
        self.first_line = line;
        self.place = Place::BeforeCell;
        self.tidy.clear();
        self.quoted.clear();
        self.text.clear();
    }

    fn scan(&mut self, text: &[u8]) -> Result<()> {
        self.text.extend_from_slice(text);
        for &byte in text {
            let is_quote = byte == b'"' && self.dialect.quotes;
            self.place = match self.place {
                Place::InQuotes if is_quote => Place::AfterQuote,
                Place::InQuotes => Place::InQuotes,
                _ if byte == self.dialect.delimiter => self.end_cell(),
                Place::BeforeCell | Place::AfterQuote if is_quote => Place::InQuotes,
                Place::BeforeCell if self.is_padding(byte) => continue,
                Place::BeforeCell | Place::InPlainCell => Place::InPlainCell,
                Place::AfterQuote | Place::AfterQuotedCell if byte.is_ascii_whitespace() => {
                    self.place = Place::AfterQuotedCell;
                    continue;
                }
                Place::AfterQuote | Place::AfterQuotedCell => bail!(
                    "line {}: text follows a closing quotation mark; {QUOTE_ADVICE}",
                    self.first_line
                ),
            };
            self.tidy.push(byte);
        }
        Ok(())
    }

    fn end_cell(&mut self) -> Place {
        while self.place == Place::InPlainCell
            && self.tidy.last().is_some_and(|&byte| self.is_padding(byte))
        {
            self.tidy.pop();
        }
        self.quoted.push(matches!(self.place, Place::AfterQuote | Place::AfterQuotedCell));
        Place::BeforeCell
    }

    fn is_padding(&self, byte: u8) -> bool {
        !self.dialect.keep_spaces && byte.is_ascii_whitespace() && byte != self.dialect.delimiter
    }

    fn split(&mut self) -> Result<()> {
        self.end_cell();
        // One more, empty cell: the splitter would skip an empty line, and then see its input end.
        self.tidy.extend([self.dialect.delimiter, b'\n']);
        self.splitter.get_mut().extend(&self.tidy);
        self.splitter.read_byte_record(&mut self.cells)?;
        self.cells.truncate(self.quoted.len());
        Ok(())
    }
}
