//! The one reader of the files that users bring.
//!
//! Bytes become UTF-8 in `decode`, lines in `lines`, and records in the module of their format.

mod columns;
mod decode;
mod delimited;
mod format;
mod jsonl;
mod ldb;
mod lines;
mod rows;

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::num::NonZeroU64;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use skipstone::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

use crate::output::{Progress, count};
use columns::Wanted;
use decode::Encoding;
use delimited::Delimited;
pub use format::Format;
use jsonl::Jsonl;
use ldb::Ldb;
use lines::Lines;

const STANDARD_INPUT: &str = "-";

/// How to read a file of keys. Flatten it into a command's arguments.
#[derive(clap::Args, Clone, Default)]
#[command(about = None, long_about = None, next_help_heading = "Reading the file")]
pub struct InputArgs {
    /// The file's format [default: by its extension, else by its first line]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,
    /// The column or field that holds the keys [default: key]
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// The column or field that holds the values [default: value, or the only other one]
    #[arg(long, value_name = "NAME")]
    value: Option<String>,
    /// The text encoding, such as windows-1252, shift_jis or utf-16le, or `binary` to take the
    /// bytes as they are [default: UTF-8 or UTF-16]
    #[arg(long, value_name = "NAME", value_parser = Encoding::parse)]
    encoding: Option<Encoding>,
    /// What separates columns: one character, or `tab` [default: what the header uses]
    #[arg(long, value_name = "CHAR", value_parser = rows::parse_delimiter)]
    delimiter: Option<u8>,
    /// The line that names the columns [default: the first that names the key's]
    #[arg(long, value_name = "N")]
    header_line: Option<NonZeroU64>,
    /// The first row is data, and the columns are named 1, 2, 3 and so on
    #[arg(long, conflicts_with = "header_line")]
    no_header: bool,
    /// Quotation marks in CSV or TSV are ordinary characters
    #[arg(long)]
    no_quotes: bool,
    /// Keep the spaces around a line or an unquoted cell
    #[arg(long)]
    keep_spaces: bool,
}

impl InputArgs {
    /// Reads the keys of `path`, or of standard input for `-`. Values are left empty.
    /// With a `progress` label, a terminal shows how much has been read.
    pub fn keys(&self, path: &Path, progress: Option<&str>) -> Result<Reader> {
        self.open(path, progress, false)
    }

    /// Like [`keys`](Self::keys), with values.
    pub fn pairs(&self, path: &Path, progress: Option<&str>) -> Result<Reader> {
        self.open(path, progress, true)
    }

    fn open(&self, path: &Path, progress: Option<&str>, values: bool) -> Result<Reader> {
        let name = if path == Path::new(STANDARD_INPUT) {
            "standard input".into()
        } else {
            path.display().to_string()
        };
        let source = open_source(path, progress).with_context(|| format!("cannot read {name}"))?;
        let (lines, parser) = self.start(source, path, values).with_context(|| name.clone())?;
        Ok(Reader { name, lines, parser })
    }

    fn start(&self, source: Box<dyn Read>, path: &Path, values: bool) -> Result<(Lines, Parser)> {
        let mut lines = Lines::new(decode::to_utf8(source, self.encoding)?);
        let names_columns = self.key.is_some() || self.value.is_some();
        let format = match self.format.or_else(|| Format::of_extension(path)) {
            Some(format) => format,
            None => Format::of_start(
                lines.peek()?,
                names_columns || self.no_header || self.delimiter.is_some(),
            ),
        };
        ensure!(
            !names_columns || !matches!(format, Format::Lines | Format::Ldb),
            "the {format} format has no columns for --key or --value to pick; see --format"
        );
        lines.limit_bytes = format.max_line_bytes();
        let wanted = Wanted { key: self.key.clone(), value: self.value.clone(), values };
        let parser = match format {
            Format::Lines => Parser::Lines { keep_spaces: self.keep_spaces },
            Format::Csv | Format::Tsv => {
                Parser::Delimited(Box::new(Delimited::start(&mut lines, format, self, wanted)?))
            }
            Format::Jsonl => Parser::Jsonl(Jsonl::new(wanted)),
            Format::Ldb => Parser::Ldb(Ldb::default()),
        };
        Ok((lines, parser))
    }
}

fn open_source(path: &Path, progress: Option<&str>) -> io::Result<Box<dyn Read>> {
    let (source, bytes, typed): (Box<dyn Read>, _, _) = if path == Path::new(STANDARD_INPUT) {
        (Box::new(io::stdin().lock()), None, io::stdin().is_terminal())
    } else {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        (Box::new(file), metadata.is_file().then_some(metadata.len()), false)
    };
    Ok(match progress {
        Some(label) if !typed => Box::new(Progress::bytes(label, bytes).watch(source)),
        _ => source,
    })
}

/// One key of a file.
pub struct Record<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
    /// The line that the record starts on, from 1.
    pub line: u64,
    /// The record as the file spells it, in UTF-8 and without its line end: what grep would print.
    pub text: &'a [u8],
}

/// Streams a file's records in bounded memory. Its errors name the file and the line.
pub struct Reader {
    name: String,
    lines: Lines,
    parser: Parser,
}

enum Parser {
    Lines { keep_spaces: bool },
    Delimited(Box<Delimited>),
    Jsonl(Jsonl),
    Ldb(Ldb),
}

impl Reader {
    /// The next record, or `None` at the end of the file.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        self.parser.next_record(&mut self.lines).with_context(|| self.name.clone())
    }

    /// The header row of a CSV or TSV file, to print above the rows that are passed on.
    pub fn header(&self) -> Option<&[u8]> {
        match &self.parser {
            Parser::Delimited(table) => table.header(),
            _ => None,
        }
    }

    /// Keeps very long lines in `dir` in place of the system's temporary directory.
    pub fn set_temp_dir(&mut self, dir: &Path) {
        self.lines.temp_dir = dir.into();
    }

    /// Whether the next record may have to wait for input: the time to flush what was passed on.
    pub fn is_drained(&self) -> bool {
        self.lines.is_drained()
    }
}

impl Parser {
    #[inline]
    fn next_record<'a>(&'a mut self, lines: &'a mut Lines) -> Result<Option<Record<'a>>> {
        let record = match self {
            Self::Lines { keep_spaces } => plain_line(lines, *keep_spaces)?,
            Self::Delimited(table) => table.next_record(lines)?,
            Self::Jsonl(objects) => objects.next_record(lines)?,
            Self::Ldb(dump) => dump.next_record(lines)?,
        };
        if let Some(Record { key, value, line, .. }) = record {
            check_size("key", key, MAX_KEY_BYTES, line)?;
            check_size("value", value, MAX_VALUE_BYTES, line)?;
        }
        Ok(record)
    }
}

#[inline]
fn plain_line(lines: &mut Lines, keep_spaces: bool) -> Result<Option<Record<'_>>> {
    if !lines.advance_to_content(keep_spaces)? {
        return Ok(None);
    }
    let text = lines.text();
    let key = if keep_spaces { text } else { lines.trimmed() };
    Ok(Some(Record { key, value: b"", line: lines.number(), text }))
}

#[inline]
fn check_size(what: &str, bytes: &[u8], limit: usize, line: u64) -> Result<()> {
    ensure!(
        bytes.len() <= limit,
        "line {line}: a {what} of {} bytes is over the limit of {} bytes",
        count(bytes.len() as u64),
        count(limit as u64)
    );
    Ok(())
}
