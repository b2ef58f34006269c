//! Turns a key and a value into a row of CSV or TSV that imports as the same pair.

use std::cell::RefCell;
use std::io::{self, Write};

use csv::QuoteStyle;

/// Writes rows of two cells. A `csv::Writer` keeps one style of quoting, so there are two.
pub struct RowWriter {
    minimal_quotes: csv::Writer<RowBuffer>,
    all_quotes: csv::Writer<RowBuffer>,
}

/// Which cells of a row get quotation marks.
#[derive(Clone, Copy)]
pub enum Quoting {
    WhereCsvNeedsIt,
    EveryCell,
}

impl Quoting {
    /// The quoting under which this pair is read back as it is.
    pub fn for_pair(key: &[u8], value: &[u8]) -> Self {
        // Quotes tell an empty key from a missing one, and a pair from a header that comes again.
        let is_like_header = is_column_name(key) && is_column_name(value);
        if key.is_empty() || is_like_header || needs_quotes(key) || needs_quotes(value) {
            Self::EveryCell
        } else {
            Self::WhereCsvNeedsIt
        }
    }
}

impl RowWriter {
    pub fn new(delimiter: u8) -> Self {
        Self {
            minimal_quotes: csv_writer(delimiter, QuoteStyle::Necessary),
            all_quotes: csv_writer(delimiter, QuoteStyle::Always),
        }
    }

    /// Appends one row and its newline to `line`.
    pub fn append(
        &mut self,
        key: &[u8],
        value: &[u8],
        quoting: Quoting,
        line: &mut Vec<u8>,
    ) -> anyhow::Result<()> {
        let writer = match quoting {
            Quoting::WhereCsvNeedsIt => &mut self.minimal_quotes,
            Quoting::EveryCell => &mut self.all_quotes,
        };
        writer.write_record([key, value])?;
        writer.flush()?;
        writer.get_ref().move_into(line);
        Ok(())
    }
}

/// Whether a reader would strip something from either end.
pub fn is_padded(text: &[u8]) -> bool {
    text.trim_ascii().len() != text.len() || text.starts_with("\u{feff}".as_bytes())
}

/// Quotes keep padding, and keep a cell whole in a spreadsheet that splits at semicolons or tabs.
fn needs_quotes(cell: &[u8]) -> bool {
    is_padded(cell) || cell.contains(&b';') || cell.contains(&b'\t')
}

fn is_column_name(cell: &[u8]) -> bool {
    cell.eq_ignore_ascii_case(b"key") || cell.eq_ignore_ascii_case(b"value")
}

fn csv_writer(delimiter: u8, style: QuoteStyle) -> csv::Writer<RowBuffer> {
    let mut builder = csv::WriterBuilder::new();
    builder.delimiter(delimiter).quote_style(style);
    builder.from_writer(RowBuffer::default())
}

/// A buffer that can be emptied while a `csv::Writer`, which only lends it out, still owns it.
#[derive(Default)]
struct RowBuffer {
    bytes: RefCell<Vec<u8>>,
}

impl RowBuffer {
    fn move_into(&self, line: &mut Vec<u8>) {
        line.append(&mut self.bytes.borrow_mut());
    }
}

impl Write for RowBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.get_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
