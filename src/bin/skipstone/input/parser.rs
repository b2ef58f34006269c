//! Picks the parser of a file's format, and drives it.

use anyhow::{Result, ensure};

use super::columns::Wanted;
use super::json::Json;
use super::ldb::Ldb;
use super::lines::Lines;
use super::notes::Notes;
use super::plain::Plain;
use super::table::Table;
use super::{Format, InputArgs, Record, guess};

pub enum Parser {
    Plain(Box<Plain>),
    Table(Box<Table>),
    Json(Box<Json>),
    Ldb(Ldb),
}

/// What a parser has moved on to.
pub enum Step {
    Record,
    /// A record that `--skip-missing` leaves out.
    Keyless,
    End,
}

impl Parser {
    pub fn start(
        lines: &mut Lines,
        args: &InputArgs,
        wanted: Wanted,
        extension: Option<Format>,
        notes: &mut Notes,
    ) -> Result<Self> {
        let format = match args.format {
            Some(format) => format,
            None => guess::format(
                lines,
                args.has_columns() || wanted.needs_columns(),
                extension,
                notes,
            )?,
        };
        ensure!(
            !wanted.needs_columns() || !matches!(format, Format::Lines | Format::Ldb),
            "the {format} format has no columns for --key, --value or --whole-row; see --format"
        );
        lines.limit_bytes = format.max_line_bytes();
        Ok(match format {
            Format::Lines => Self::Plain(Box::new(Plain::new(lines, args))),
            Format::Csv | Format::Tsv => {
                Self::Table(Box::new(Table::start(lines, format, args, wanted, notes)?))
            }
            Format::Jsonl => Self::Json(Box::new(Json::start(lines, wanted)?)),
            Format::Ldb => Self::Ldb(Ldb::default()),
        })
    }

    #[inline]
    pub fn advance(&mut self, lines: &mut Lines, notes: &mut Notes) -> Result<Step> {
        match self {
            Self::Plain(plain) => plain.advance(lines, notes),
            Self::Table(table) => table.advance(lines, notes),
            Self::Json(json) => json.advance(lines),
            Self::Ldb(ldb) => ldb.advance(lines, notes),
        }
    }

    #[inline]
    pub fn record<'a>(&'a self, lines: &'a Lines) -> Record<'a> {
        match self {
            Self::Plain(plain) => plain.record(lines),
            Self::Table(table) => table.record(),
            Self::Json(json) => json.record(lines),
            Self::Ldb(ldb) => ldb.record(lines),
        }
    }
}
