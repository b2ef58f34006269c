//! The text of an export, in each format that `input` reads.

use std::borrow::Cow;
use std::cell::RefCell;
use std::io::{self, Write};

use anyhow::{Result, ensure};

use crate::input::Format;
use crate::output::{byte_size, hex};

const ADVICE: &str = "--format jsonl holds any bytes";

/// JSON spends six bytes on a control character. Up to this size, that fits on any line.
const SHORT_TEXT_BYTES: usize = 4096;

pub struct Dump {
    format: Format,
    exact: bool,
    line: Vec<u8>,
    /// For rows that are quoted where CSV needs it, and for rows that are quoted throughout.
    row_writers: [csv::Writer<Row>; 2],
    pub pairs: u64,
    /// Cells that were changed so as not to run as formulas.
    pub guarded_cells: u64,
}

impl Dump {
    pub fn new(format: Format, exact: bool) -> Self {
        let row_writers = [csv::QuoteStyle::Necessary, csv::QuoteStyle::Always].map(|style| {
            let delimiter = if format == Format::Tsv { b'\t' } else { b',' };
            csv::WriterBuilder::new()
                .delimiter(delimiter)
                .quote_style(style)
                .from_writer(Row::default())
        });
        Self { format, exact, line: Vec::new(), row_writers, pairs: 0, guarded_cells: 0 }
    }

    pub fn header(&self) -> &'static [u8] {
        match self.format {
            Format::Csv => b"key,value\n",
            Format::Tsv => b"key\tvalue\n",
            _ => b"",
        }
    }

    /// One pair, with its newline.
    pub fn line(&mut self, key: &[u8], value: &[u8]) -> Result<&[u8]> {
        self.line.clear();
        match self.format {
            Format::Lines => self.push_key(key)?,
            Format::Csv | Format::Tsv => self.push_row(key, value)?,
            Format::Jsonl => {
                self.push_field("{", "key", key)?;
                self.push_field(",", "value", value)?;
                self.line.extend(b"}\n");
            }
            Format::Ldb => {
                self.push_upper_hex("0x", key);
                self.push_upper_hex(" ==> 0x", value);
                self.line.push(b'\n');
            }
        }
        self.pairs += 1;
        Ok(&self.line)
    }

    pub fn footer(&self) -> String {
        match self.format {
            Format::Ldb => format!("Keys in range: {}\n", self.pairs),
            _ => String::new(),
        }
    }

    fn push_key(&mut self, key: &[u8]) -> Result<()> {
        ensure!(!key.is_empty(), "an empty line is no key; {ADVICE}");
        ensure!(!key.contains(&b'\n') && !key.contains(&b'\r'), "it has a line break; {ADVICE}");
        ensure!(
            self.exact || !is_padded(key),
            "the spaces around it would be lost on import; --exact writes it anyway, and {ADVICE}"
        );
        self.check_text(key)?;
        self.line.extend_from_slice(key);
        self.line.push(b'\n');
        Ok(())
    }

    fn push_row(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        ensure!(!key.is_empty() || !value.is_empty(), "its row would be blank; {ADVICE}");
        // Quotes keep padding, and keep a cell whole in a spreadsheet that splits at semicolons.
        let wants_quotes =
            |cell: &[u8]| is_padded(cell) || cell.contains(&b';') || cell.contains(&b'\t');
        // And they tell a pair from a header that comes again.
        let is_name = |cell: &[u8]| {
            [&b"key"[..], b"value"].iter().any(|name| cell.eq_ignore_ascii_case(name))
        };
        let is_like_header = is_name(key) && is_name(value);
        let quote_all =
            key.is_empty() || is_like_header || wants_quotes(key) || wants_quotes(value);
        let cells = [self.cell(key)?, self.cell(value)?];
        let writer = &mut self.row_writers[usize::from(quote_all)];
        writer.write_record(cells)?;
        writer.flush()?;
        self.line.append(&mut writer.get_ref().0.borrow_mut());
        let limit = self.format.max_line_bytes();
        ensure!(self.line.len() <= limit, "its row is over {}; {ADVICE}", byte_size(limit as u64));
        Ok(())
    }

    fn cell<'a>(&mut self, bytes: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        self.check_text(bytes)?;
        if self.exact || !matches!(bytes.trim_ascii_start(), [b'=' | b'+' | b'-' | b'@', ..]) {
            return Ok(bytes.into());
        }
        self.guarded_cells += 1;
        Ok([b"'", bytes].concat().into())
    }

    fn check_text(&self, bytes: &[u8]) -> Result<()> {
        ensure!(
            self.exact || str::from_utf8(bytes).is_ok(),
            "it is not UTF-8 text; --exact writes it anyway, and {ADVICE}"
        );
        Ok(())
    }

    fn push_field(&mut self, before: &str, name: &str, bytes: &[u8]) -> io::Result<()> {
        let is_wide = |byte: &u8| *byte < b' ' && !b"\t\n\r".contains(byte);
        if let Ok(text) = str::from_utf8(bytes)
            && (bytes.len() <= SHORT_TEXT_BYTES || !bytes.iter().any(is_wide))
        {
            write!(self.line, "{before}\"{name}\":")?;
            return Ok(serde_json::to_writer(&mut self.line, text)?);
        }
        write!(self.line, "{before}\"{name}_hex\":\"")?;
        hex::encode_into(bytes, &mut self.line);
        self.line.write_all(b"\"")
    }

    fn push_upper_hex(&mut self, before: &str, bytes: &[u8]) {
        self.line.extend(before.as_bytes());
        let start = self.line.len();
        hex::encode_into(bytes, &mut self.line);
        self.line[start..].make_ascii_uppercase();
    }
}

/// Whether a reader would strip something from either end.
fn is_padded(text: &[u8]) -> bool {
    text.trim_ascii().len() != text.len() || text.starts_with("\u{feff}".as_bytes())
}

/// A buffer that can be emptied while a `csv::Writer`, which only lends it out, still owns it.
#[derive(Default)]
struct Row(RefCell<Vec<u8>>);

impl Write for Row {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.get_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
