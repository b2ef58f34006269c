//! Picks the parser of a file's format, and drives it.

use anyhow::{Result, ensure};

use super::detect::{Hints, detect_format};
use super::json::JsonParser;
use super::key_list::KeyListParser;
use super::ldb::LdbParser;
use super::table::TableParser;
use crate::input::args::InputArgs;
use crate::input::columns::WantedColumns;
use crate::input::format::Format;
use crate::input::notes::Notes;
use crate::input::record::{Parsed, Record};
use crate::input::text::lines::LineReader;

/// A cursor over records: call `advance`, then look at `record`.
pub enum Parser {
    KeyList(Box<KeyListParser>),
    Table(Box<TableParser>),
    Json(Box<JsonParser>),
    Ldb(LdbParser),
}

impl Parser {
    /// Settles the format, and reads what comes before the first record.
    pub fn start(
        lines: &mut LineReader,
        args: &InputArgs,
        wanted: WantedColumns,
        format_by_name: Option<Format>,
        notes: &mut Notes,
    ) -> Result<Self> {
        let hints =
            Hints { expects_columns: args.has_columns() || wanted.needs_columns(), format_by_name };
        let format = match args.format {
            Some(format) => format,
            None => detect_format(lines, hints, notes)?,
        };

        let format_has_columns = !matches!(format, Format::Lines | Format::Ldb);
        ensure!(
            format_has_columns || !wanted.needs_columns(),
            "the {format} format has no columns for --key, --value or --whole-row; see --format"
        );
        lines.max_line_bytes = format.max_line_bytes();

        let parser = match format {
            Format::Lines => Self::KeyList(Box::new(KeyListParser::start(lines, args))),
            Format::Csv | Format::Tsv => {
                Self::Table(Box::new(TableParser::start(lines, format, args, wanted, notes)?))
            }
            Format::Jsonl => Self::Json(Box::new(JsonParser::start(lines, wanted)?)),
            Format::Ldb => Self::Ldb(LdbParser::default()),
        };
        Ok(parser)
    }

    /// For the output of an `ldb scan --hex` that the caller runs.
    pub fn for_ldb_scan() -> Self {
        Self::Ldb(LdbParser::checked_by_caller())
    }

    #[inline]
    pub fn advance(&mut self, lines: &mut LineReader, notes: &mut Notes) -> Result<Parsed> {
        match self {
            Self::KeyList(parser) => parser.advance(lines, notes),
            Self::Table(parser) => parser.advance(lines, notes),
            Self::Json(parser) => parser.advance(lines),
            Self::Ldb(parser) => parser.advance(lines, notes),
        }
    }

    /// Only after `advance` has returned [`Parsed::Record`].
    #[inline]
    pub fn record<'a>(&'a self, lines: &'a LineReader) -> Record<'a> {
        match self {
            Self::KeyList(parser) => parser.record(lines),
            Self::Table(parser) => parser.record(),
            Self::Json(parser) => parser.record(lines),
            Self::Ldb(parser) => parser.record(lines),
        }
    }
}
