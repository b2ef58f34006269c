//! Takes a key and a value from each row under the header.

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Map, Value};

use super::checks::RowChecks;
use super::header::Header;
use super::row::Row;
use super::row_reader::RowReader;
use super::search::{IF_SPACES, TableStart, read_first_row};
use crate::input::args::InputArgs;
use crate::input::columns::{self, MAX_COLUMNS, PairColumns, ValueSource, WantedColumns};
use crate::input::format::{Format, IF_LINES};
use crate::input::notes::{Notes, Topic};
use crate::input::record::{Parsed, Record};
use crate::input::text::comments;
use crate::input::text::lines::LineReader;
use crate::output::{counted, quote};

/// Holds one row at a time.
pub struct TableParser {
    rows: RowReader,
    header: Option<Header>,
    /// `rows` holds a first row of data that has yet to be returned.
    has_pending_row: bool,
    checks: RowChecks,

    /// The header's names, or else numbers.
    names: Vec<String>,
    wanted: WantedColumns,
    columns: PairColumns,
    /// Where each of `wanted.others` is, if the table has it.
    other_columns: Vec<Option<usize>>,

    /// The current row's cells in `other_columns`.
    others: Vec<Option<Vec<u8>>>,
    /// The current row as JSON, with `--whole-row`. Otherwise empty.
    whole_row: Vec<u8>,
}

impl TableParser {
    /// Reads up to and including the header, or the first row if there is none.
    pub fn start(
        lines: &mut LineReader,
        format: Format,
        args: &InputArgs,
        mut wanted: WantedColumns,
        notes: &mut Notes,
    ) -> Result<Self> {
        let TableStart { rows, header } = read_first_row(lines, format, args, &wanted, notes)?;
        let first_row = rows.row();

        let first_row_is_data = header.is_none() && !first_row.cells.is_empty();
        if first_row_is_data && wanted.key.is_none() {
            wanted.key = Some("1".into());
        }
        let names =
            if first_row_is_data { numbered_names(first_row, &wanted) } else { first_row.names() };

        let columns = pick_columns(&names, first_row, &wanted)
            .with_context(|| format!("line {}", first_row.first_line))?;
        let mut other_columns = Vec::new();
        for name in &wanted.others {
            other_columns.push(columns::find(&names, name)?);
        }

        Ok(Self {
            rows,
            header,
            has_pending_row: first_row_is_data,
            checks: RowChecks::new(args),
            names,
            wanted,
            columns,
            other_columns,
            others: Vec::new(),
            whole_row: Vec::new(),
        })
    }

    /// The header as the file spells it.
    pub fn header(&self) -> Option<&[u8]> {
        self.header.as_ref().map(|header| header.text.as_slice())
    }

    pub fn advance(&mut self, lines: &mut LineReader, notes: &mut Notes) -> Result<Parsed> {
        if self.has_pending_row {
            self.has_pending_row = false;
        } else if !self.read_data_row(lines, notes)? {
            self.checks.note_end(notes);
            return Ok(Parsed::End);
        }

        let row = self.rows.row();
        self.checks.check_quotes(row, self.names.len(), notes)?;

        let has_key = row.has_cell(self.columns.key);
        if !has_key && self.wanted.skip_missing && !self.is_too_long(row) {
            return Ok(Parsed::Keyless);
        }
        self.check_width(row, notes)?;
        ensure!(
            has_key,
            "line {} has no key; --skip-missing skips such rows, and the empty key is written \"\"",
            row.first_line
        );
        self.checks.note_row(row, &lines.comments, notes);

        self.take_other_cells();
        if self.wanted.values == ValueSource::WholeRow {
            let row = self.rows.row();
            self.whole_row =
                to_json(row, &self.names).with_context(|| format!("line {}", row.first_line))?;
        }
        Ok(Parsed::Record)
    }

    pub fn record(&self) -> Record<'_> {
        let row = self.rows.row();
        let value = match self.columns.value {
            Some(column) => &row.cells[column],
            None => self.whole_row.as_slice(),
        };
        Record {
            key: &row.cells[self.columns.key],
            value,
            others: &self.others,
            line: row.first_line,
            text: &row.text,
        }
    }

    /// Reads the next row that is not empty, a decoration or the header again. Returns false at
    /// the end of the file.
    fn read_data_row(&mut self, lines: &mut LineReader, notes: &mut Notes) -> Result<bool> {
        while lines.advance_to_content()? {
            if let Some(header) = &self.header
                && header.is_decoration(lines.trimmed())
            {
                continue;
            }

            self.rows.read(lines)?;
            let row = self.rows.row();
            if row.width() == 0 {
                continue;
            }
            if let Some(header) = &self.header
                && header.is_repeated_by(row, self.columns.key, notes)?
            {
                continue;
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn take_other_cells(&mut self) {
        self.others.clear();
        for column in &self.other_columns {
            let cell = column.and_then(|column| self.rows.row().cells.get(column));
            self.others.push(cell.map(Vec::from));
        }
    }

    fn is_too_long(&self, row: &Row) -> bool {
        row.width() > self.names.len()
    }

    /// A row may lack its last cells, so long as it has the key and the value.
    fn is_too_short(&self, row: &Row) -> bool {
        let last_needed = self.columns.key.max(self.columns.value.unwrap_or(0));
        row.cells.len() <= last_needed
    }

    fn check_width(&self, row: &Row, notes: &mut Notes) -> Result<()> {
        if self.is_too_short(row) {
            return Err(self.width_error(row));
        }
        if self.is_too_long(row) {
            return self.check_extra_cells(row, notes);
        }

        if row.cells.len() == 1 && self.names.len() > 1 {
            notes.once(
                Topic::UnsplitRow,
                format_args!(
                    "line {} is not split as the others are, so all of {} is its key",
                    row.first_line,
                    quote(&row.text)
                ),
            );
        }
        Ok(())
    }

    /// Lines of logs differ in length, so between spaces a row may have extra cells. But words
    /// after the last column may be part of it, which matters if that column is the value.
    fn check_extra_cells(&self, row: &Row, notes: &mut Notes) -> Result<()> {
        let value_is_last = self.columns.value == Some(self.names.len() - 1);
        let value_is_by_number = self.header.is_none() && self.wanted.value.is_some();
        let may_cut_value = value_is_last && !value_is_by_number;
        if !row.is_spaced() || may_cut_value {
            return Err(self.width_error(row));
        }

        if self.wanted.values != ValueSource::WholeRow {
            notes.once(
                Topic::LongRow,
                format_args!(
                    "line {} has {}; the rest of such lines is left out",
                    row.first_line,
                    self.describe_width(row)
                ),
            );
        }
        Ok(())
    }

    fn width_error(&self, row: &Row) -> anyhow::Error {
        let lacks_key = row.cells.len() <= self.columns.key;
        let skipping = if lacks_key { "pass --skip-missing to skip such rows, " } else { "" };

        let advice = if let Some(advice) = comments::advice(&row.text) {
            advice
        } else if row.is_spaced() {
            format!(
                "{skipping}put quotes around a cell that holds spaces, or see --whole-row and \
                 --keys-only"
            )
        } else {
            format!(
                "{skipping}remove the line if it is no row, put quotes around a cell that holds \
                 the delimiter, or see --header-line and --delimiter, which may be `space`; \
                 {IF_LINES}"
            )
        };

        let width = self.describe_width(row);
        anyhow!("line {}: {} has {width}; {advice}", row.first_line, quote(&row.text))
    }

    fn describe_width(&self, row: &Row) -> String {
        let cells = counted(row.cells.len() as u64, "cell");
        let columns = counted(self.names.len() as u64, "column");
        format!("{cells} where the table has {columns}")
    }
}

fn pick_columns(names: &[String], first_row: &Row, wanted: &WantedColumns) -> Result<PairColumns> {
    // A file with no rows has no columns to pick from, and needs none.
    if names.is_empty() {
        return Ok(PairColumns::default());
    }

    let is_one_cell_with_spaces = first_row.cells.len() == 1 && first_row.cells[0].contains(&b' ');
    match wanted.pick(names) {
        Err(error) if is_one_cell_with_spaces => Err(anyhow!("{error}; {IF_SPACES}")),
        picked => picked,
    }
}

/// `1`, `2`, `3` and so on, for the cells of a first row that is data.
fn numbered_names(first_row: &Row, wanted: &WantedColumns) -> Vec<String> {
    // Empty cells at the end are no columns, but the second may be an empty value.
    let mut width = first_row.width().max(2).min(first_row.cells.len());

    // It may be the first row that lacks the key.
    let is_split = first_row.cells.len() > 1 || first_row.is_spaced();
    if wanted.skip_missing
        && is_split
        && let Ok(key_number) = wanted.key_name().parse::<usize>()
        && key_number <= MAX_COLUMNS
    {
        width = width.max(key_number);
    }

    (1..=width).map(|number| number.to_string()).collect()
}

/// The row as a JSON object in which every cell is a string.
fn to_json(row: &Row, names: &[String]) -> Result<Vec<u8>> {
    let mut object = Map::new();
    for (column, cell) in row.cells.iter().enumerate() {
        let mut name = names.get(column).cloned().unwrap_or_default();
        if name.is_empty() && cell.is_empty() {
            continue;
        }

        // A column with no name, or with a repeated one, goes by its number.
        let number = column + 1;
        if name.is_empty() {
            name = number.to_string();
        }
        while object.contains_key(&name) {
            name = format!("{name}_{number}");
        }

        let text =
            str::from_utf8(cell).context("JSON holds only text; name the file's --encoding")?;
        object.insert(name, Value::from(text));
    }
    Ok(serde_json::to_vec(&object)?)
}
