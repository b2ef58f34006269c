//! The text of an export, in each format that `input` reads.

use std::borrow::Cow;
use std::io::Write;

use anyhow::{Result, ensure};

use super::csv_row::{Quoting, RowWriter, is_padded};
use crate::input::Format;
use crate::output::{byte_size, hex};

const USE_JSONL: &str = "--format jsonl holds any bytes";

/// JSON spends six bytes on a control character. Up to this size, that fits on any line.
const SHORT_TEXT_BYTES: usize = 4096;

/// How the formats that have no escapes treat bytes that other programs could misread.
#[derive(Clone, Copy, PartialEq)]
pub enum TextRules {
    /// Refuse them, and disarm what a spreadsheet would run as a formula.
    Safe,
    /// Write them as they are.
    Exact,
}

/// Turns pairs into lines, one at a time.
pub struct Encoder {
    format: Format,
    rules: TextRules,
    line: Vec<u8>,
    row_writer: RowWriter,
    pairs: u64,
    guarded_cells: u64,
}

impl Encoder {
    pub fn new(format: Format, rules: TextRules) -> Self {
        let delimiter = if format == Format::Tsv { b'\t' } else { b',' };
        let row_writer = RowWriter::new(delimiter);
        Self { format, rules, line: Vec::new(), row_writer, pairs: 0, guarded_cells: 0 }
    }

    /// What comes before the first pair.
    pub fn header(&self) -> &'static [u8] {
        match self.format {
            Format::Csv => b"key,value\n",
            Format::Tsv => b"key\tvalue\n",
            _ => b"",
        }
    }

    /// One pair, with its newline. Fails if the format cannot hold it.
    pub fn encode(&mut self, key: &[u8], value: &[u8]) -> Result<&[u8]> {
        self.line.clear();
        match self.format {
            Format::Lines => self.push_key(key)?,
            Format::Csv | Format::Tsv => self.push_row(key, value)?,
            Format::Jsonl => self.push_json_object(key, value)?,
            Format::Ldb => self.push_ldb_pair(key, value),
        }
        self.pairs += 1;
        Ok(&self.line)
    }

    /// What comes after the last pair.
    pub fn footer(&self) -> String {
        match self.format {
            Format::Ldb => format!("Keys in range: {}\n", self.pairs),
            _ => String::new(),
        }
    }

    /// The number of pairs encoded so far.
    pub fn pairs(&self) -> u64 {
        self.pairs
    }

    /// The number of cells that were changed so as not to run as formulas.
    pub fn guarded_cells(&self) -> u64 {
        self.guarded_cells
    }

    fn push_key(&mut self, key: &[u8]) -> Result<()> {
        let has_line_break = key.contains(&b'\n') || key.contains(&b'\r');
        ensure!(!key.is_empty(), "an empty line is no key; {USE_JSONL}");
        ensure!(!has_line_break, "it has a line break; {USE_JSONL}");
        ensure!(
            self.rules == TextRules::Exact || !is_padded(key),
            "the spaces around it would be lost on import; --exact writes it anyway, and \
             {USE_JSONL}"
        );
        self.check_utf8(key)?;

        self.line.extend_from_slice(key);
        self.line.push(b'\n');
        Ok(())
    }

    fn push_row(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        ensure!(!key.is_empty() || !value.is_empty(), "its row would be blank; {USE_JSONL}");

        let key_cell = self.cell(key)?;
        let value_cell = self.cell(value)?;
        let quoting = Quoting::for_pair(key, value);
        self.row_writer.append(&key_cell, &value_cell, quoting, &mut self.line)?;

        let limit = self.format.max_line_bytes();
        ensure!(
            self.line.len() <= limit,
            "its row is over {}; {USE_JSONL}",
            byte_size(limit as u64)
        );
        Ok(())
    }

    /// The cell for `bytes`, with a `'` before it if it could run as a formula.
    fn cell<'a>(&mut self, bytes: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        self.check_utf8(bytes)?;

        let is_formula = matches!(bytes.trim_ascii_start(), [b'=' | b'+' | b'-' | b'@', ..]);
        if self.rules == TextRules::Exact || !is_formula {
            return Ok(Cow::Borrowed(bytes));
        }
        self.guarded_cells += 1;
        Ok(Cow::Owned([b"'", bytes].concat()))
    }

    fn check_utf8(&self, bytes: &[u8]) -> Result<()> {
        ensure!(
            self.rules == TextRules::Exact || str::from_utf8(bytes).is_ok(),
            "it is not UTF-8 text; --exact writes it anyway, and {USE_JSONL}"
        );
        Ok(())
    }

    fn push_json_object(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.line.push(b'{');
        self.push_json_field("key", key)?;
        self.line.push(b',');
        self.push_json_field("value", value)?;
        self.line.extend(b"}\n");
        Ok(())
    }

    /// Writes `"name":"text"`, or else `"name_hex":"digits"`.
    fn push_json_field(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        if let Some(text) = as_json_text(bytes) {
            write!(self.line, "\"{name}\":")?;
            serde_json::to_writer(&mut self.line, text)?;
        } else {
            write!(self.line, "\"{name}_hex\":\"")?;
            hex::encode_into(bytes, &mut self.line);
            self.line.push(b'"');
        }
        Ok(())
    }

    fn push_ldb_pair(&mut self, key: &[u8], value: &[u8]) {
        self.push_ldb_hex(key);
        self.line.extend(b" ==> ");
        self.push_ldb_hex(value);
        self.line.push(b'\n');
    }

    fn push_ldb_hex(&mut self, bytes: &[u8]) {
        self.line.extend(b"0x");
        let digits_start = self.line.len();
        hex::encode_into(bytes, &mut self.line);
        self.line[digits_start..].make_ascii_uppercase();
    }
}

/// `bytes` as a string, unless they are not UTF-8 or their escapes could make the line too long.
fn as_json_text(bytes: &[u8]) -> Option<&str> {
    let text = str::from_utf8(bytes).ok()?;
    let has_long_escape = |byte: &u8| *byte < b' ' && !b"\t\n\r".contains(byte);
    if bytes.len() > SHORT_TEXT_BYTES && bytes.iter().any(has_long_escape) {
        return None;
    }
    Some(text)
}
