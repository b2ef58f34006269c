//! Splits lines into rows of cells.
//!
//! The `csv` crate never refuses a row: a stray quotation mark swallows the rest of the file, and
//! a space before one turns it into data. So each row is first checked and stripped of padding.

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};
use csv::ByteRecord;

use crate::input::Format;
use crate::input::columns::MAX_COLUMNS;
use crate::input::comments::{self, Comments};
use crate::input::lines::Lines;
use crate::output::{byte_size, count};

/// How much of a line is split to see if it is the header.
const TRIED_BYTES: usize = 1 << 20;

pub const QUOTE_ADVICE: &str = "if quotation marks are ordinary characters here, pass --no-quotes";

#[derive(Clone, Copy, PartialEq)]
pub enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

impl Delimiter {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        match text.as_bytes() {
            b"tab" | b"\\t" => Ok(Self::Byte(b'\t')),
            b"space" | b"spaces" => Ok(Self::Spaces),
            &[byte] if !b"\"\r\n".contains(&byte) => Ok(Self::Byte(byte)),
            _ => Err("expected `tab`, `space`, or one ASCII character other than a quotation mark"),
        }
    }

    pub fn byte(self) -> u8 {
        if let Self::Byte(byte) = self { byte } else { b' ' }
    }
}

#[derive(Clone, Copy)]
pub struct Dialect {
    pub delimiter: Delimiter,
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
    /// Reads the row without its padding.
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
            .delimiter(dialect.delimiter.byte())
            .quoting(dialect.quotes)
            .from_reader(VecDeque::new());
        Self {
            dialect,
            place: Place::BeforeCell,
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
        self.scan(lines.text(), &lines.comments)?;
        while self.place == Place::InQuotes {
            ensure!(lines.advance()?, "line {line}: a quoted cell is never closed; {QUOTE_ADVICE}");
            ensure!(
                self.text.len() + lines.text().len() <= limit,
                "line {line}: a quoted cell is not closed within {}; {QUOTE_ADVICE}",
                byte_size(limit as u64)
            );
            self.scan(lines.break_before(), &lines.comments)?;
            self.scan(lines.text(), &lines.comments)?;
        }
        self.split()
    }

    /// The cells of a line that may be a header, or any other text: none if its quotes are amiss.
    pub fn try_names(&mut self, lines: &Lines) -> Result<Vec<String>> {
        self.begin(lines.number());
        let start = &lines.text()[..lines.text().len().min(TRIED_BYTES)];
        let mut scanned = self.scan(start, &lines.comments);
        if self.place == Place::InQuotes {
            scanned = self.scan(b"\"", &lines.comments);
        }
        match scanned.and_then(|()| self.split()) {
            Ok(()) => Ok(self.names()),
            Err(error) if self.quoted.len() >= MAX_COLUMNS => Err(error),
            Err(_) => Ok(Vec::new()),
        }
    }

    pub fn delimiter(&self) -> Delimiter {
        self.dialect.delimiter
    }

    pub fn names(&self) -> Vec<String> {
        self.cells.iter().map(|cell| String::from_utf8_lossy(cell).trim().into()).collect()
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&at| !self.cells[at].is_empty()).map_or(0, |last| last + 1)
    }

    fn tidy(&mut self) -> &mut VecDeque<u8> {
        self.splitter.get_mut()
    }

    fn begin(&mut self, line: u64) {
        self.first_line = line;
        self.place = Place::BeforeCell;
        self.tidy().clear();
        self.quoted.clear();
        self.text.clear();
    }

    fn scan(&mut self, text: &[u8], comments: &Comments) -> Result<()> {
        self.text.extend_from_slice(text);
        let (delimiter, is_spaced) =
            (self.delimiter().byte(), self.delimiter() == Delimiter::Spaces);
        for (at, &byte) in text.iter().enumerate() {
            let is_gap = is_spaced && byte.is_ascii_whitespace();
            let is_quote = byte == b'"' && self.dialect.quotes;
            self.place = match self.place {
                Place::InQuotes if is_quote => Place::AfterQuote,
                Place::InQuotes => Place::InQuotes,
                Place::BeforeCell if is_gap => continue,
                // In a header such as `# address name`, the mark is no column.
                Place::InPlainCell if is_gap && self.splitter.get_ref() == b"#" => continue,
                Place::BeforeCell
                    if is_spaced && !self.quoted.is_empty() && comments.opens(&text[at..]) =>
                {
                    break;
                }
                _ if is_gap || byte == delimiter => {
                    self.end_cell()?;
                    continue;
                }
                Place::BeforeCell | Place::AfterQuote if is_quote => Place::InQuotes,
                Place::BeforeCell if self.is_padding(byte) => continue,
                Place::BeforeCell | Place::InPlainCell => Place::InPlainCell,
                Place::AfterQuote | Place::AfterQuotedCell if byte.is_ascii_whitespace() => {
                    self.place = Place::AfterQuotedCell;
                    continue;
                }
                Place::AfterQuote | Place::AfterQuotedCell => bail!(
                    "line {}: text follows a closing quotation mark; {}",
                    self.first_line,
                    comments::advice(&self.text).unwrap_or(QUOTE_ADVICE.into())
                ),
            };
            self.splitter.get_mut().push_back(byte);
        }
        Ok(())
    }

    fn end_cell(&mut self) -> Result<()> {
        ensure!(
            self.quoted.len() < MAX_COLUMNS,
            "line {} has too many cells: the limit is {}",
            self.first_line,
            count(MAX_COLUMNS as u64)
        );
        while self.place == Place::InPlainCell
            && self.splitter.get_ref().back().is_some_and(|&byte| self.is_padding(byte))
        {
            self.tidy().pop_back();
        }
        self.quoted.push(matches!(self.place, Place::AfterQuote | Place::AfterQuotedCell));
        let delimiter = self.delimiter().byte();
        self.tidy().push_back(delimiter);
        self.place = Place::BeforeCell;
        Ok(())
    }

    fn is_padding(&self, byte: u8) -> bool {
        !self.dialect.keep_spaces && byte.is_ascii_whitespace() && byte != self.delimiter().byte()
    }

    fn split(&mut self) -> Result<()> {
        if self.delimiter() != Delimiter::Spaces || self.place != Place::BeforeCell {
            self.end_cell()?;
        }
        // The last delimiter adds an empty cell, without which the splitter would skip an empty line.
        self.tidy().push_back(b'\n');
        self.splitter.read_byte_record(&mut self.cells)?;
        self.cells.truncate(self.quoted.len());
        Ok(())
    }
}
