//! CSV, TSV and columns between spaces: takes a key and a value from each row under the header.

mod doubts;
mod header;
mod rows;
mod search;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Map, Value};

use super::columns::{self, MAX_COLUMNS, Values, Wanted};
use super::format::IF_LINES;
use super::lines::Lines;
use super::notes::Notes;
use super::{Format, InputArgs, Record, Step, comments};
use crate::output::{counted, quote};
use doubts::Doubts;
use header::Header;
pub use rows::Delimiter;
use rows::Rows;
pub use search::{DELIMITERS, MAX_TITLE_LINES};

pub struct Table {
    rows: Rows,
    header: Option<Header>,
    /// `rows` holds a first row of data that has yet to be returned.
    row_waits: bool,
    names: Vec<String>,
    wanted: Wanted,
    key: usize,
    value: Option<usize>,
    other_columns: Vec<Option<usize>>,
    others: Vec<Option<Vec<u8>>>,
    whole_row: Vec<u8>,
    doubts: Doubts,
}

impl Table {
    /// Reads up to and including the header, or the first row if there is none.
    pub fn start(
        lines: &mut Lines,
        format: Format,
        args: &InputArgs,
        mut wanted: Wanted,
        notes: &mut Notes,
    ) -> Result<Self> {
        let (rows, header) = search::first_row(lines, format, args, &wanted, notes)?;
        let row_waits = header.is_none() && !rows.cells.is_empty();
        let mut names = rows.names();
        if row_waits {
            wanted.key.get_or_insert_with(|| "1".into());
            names = numbered_names(&rows, &wanted);
        }
        let (mut key, mut value) = (0, None);
        if !names.is_empty() {
            let place = || format!("line {}", rows.first_line);
            (key, value) = search::pick(&names, &rows, &wanted).with_context(place)?;
        }
        let other_columns = wanted.others.iter().map(|name| columns::find(&names, name));
        Ok(Self {
            other_columns: other_columns.collect::<Result<_>>()?,
            others: Vec::new(),
            whole_row: Vec::new(),
            doubts: Doubts::new(args),
            rows,
            header,
            row_waits,
            names,
            wanted,
            key,
            value,
        })
    }

    pub fn header(&self) -> Option<&[u8]> {
        self.header.as_ref().map(|header| &header.text[..])
    }

    pub fn advance(&mut self, lines: &mut Lines, notes: &mut Notes) -> Result<Step> {
        while !std::mem::take(&mut self.row_waits) {
            if !lines.advance_to_content(false)? {
                self.doubts.end(notes);
                return Ok(Step::End);
            }
            if self.header.as_ref().is_some_and(|header| header.is_trimming(lines.trimmed())) {
                continue;
            }
            self.rows.read(lines)?;
            self.row_waits = self.rows.width() > 0 && !self.repeats_header(notes)?;
        }
        let Rows { cells, quoted, first_line: line, .. } = &self.rows;
        self.doubts.check_quotes(&self.rows, self.names.len(), notes)?;
        let has_key = cells.get(self.key).is_some_and(|key| !key.is_empty() || quoted[self.key]);
        if !has_key && self.wanted.skip_missing && self.rows.width() <= self.names.len() {
            return Ok(Step::Keyless);
        }
        self.check_width(notes)?;
        ensure!(
            has_key,
            "line {line} has no key; --skip-missing skips such rows, and the empty key is written \"\""
        );
        self.doubts.note_row(&self.rows, &lines.comments, notes);
        let cell = |at: &Option<usize>| cells.get((*at)?).map(Vec::from);
        if !self.other_columns.is_empty() {
            self.others = self.other_columns.iter().map(cell).collect();
        }
        if self.wanted.values == Values::WholeRow {
            self.whole_row = self.as_json().with_context(|| format!("line {line}"))?;
        }
        Ok(Step::Record)
    }

    pub fn record(&self) -> Record<'_> {
        let Rows { cells, text, first_line: line, .. } = &self.rows;
        let value = self.value.map_or(&self.whole_row[..], |at| &cells[at]);
        Record { key: &cells[self.key], value, others: &self.others, line: *line, text }
    }

    fn repeats_header(&self, notes: &mut Notes) -> Result<bool> {
        match &self.header {
            Some(header) => header.is_repeated(&self.rows, &self.names, self.key, notes),
            None => Ok(false),
        }
    }

    fn check_width(&self, notes: &mut Notes) -> Result<()> {
        let Rows { cells, text, first_line: line, .. } = &self.rows;
        let (width, is_long) = (self.names.len(), self.rows.width() > self.names.len());
        let is_short = cells.len() <= self.key.max(self.value.unwrap_or(0));
        if !is_short && !is_long {
            if cells.len() == 1 && width > 1 {
                let key = quote(text);
                notes.once(
                    "short",
                    format_args!(
                        "line {line} is not split as the others are, so all of {key} is its key"
                    ),
                );
            }
            return Ok(());
        }
        let counts = || {
            format!(
                "{} where the table has {}",
                counted(cells.len() as u64, "cell"),
                counted(width as u64, "column")
            )
        };
        let is_spaced = self.rows.delimiter() == Delimiter::Spaces;
        // Lines of logs differ in length. But the words after a last column may be part of it.
        let is_by_number = self.header.is_none() && self.wanted.value.is_some();
        if is_spaced && !is_short && (self.value != Some(width - 1) || is_by_number) {
            if self.wanted.values != Values::WholeRow {
                notes.once(
                    "long",
                    format_args!(
                        "line {line} has {}; the rest of such lines is left out",
                        counts()
                    ),
                );
            }
            return Ok(());
        }
        let skipping =
            if cells.len() <= self.key { "pass --skip-missing to skip such rows, " } else { "" };
        let advice = comments::advice(text).unwrap_or_else(|| match is_spaced {
            true => format!("{skipping}put quotes around a cell that holds spaces, or see --whole-row and --keys-only"),
            false => format!(
                "{skipping}remove the line if it is no row, put quotes around a cell that holds the \
                 delimiter, or see --header-line and --delimiter, which may be `space`; {IF_LINES}"
            ),
        });
        bail!("line {line}: {} has {}; {advice}", quote(text), counts())
    }

    /// Every cell is a string. A column with no name, or a repeated one, goes by its number.
    fn as_json(&self) -> Result<Vec<u8>> {
        let mut object = Map::new();
        for (at, cell) in self.rows.cells.iter().enumerate() {
            let mut name = self.names.get(at).cloned().unwrap_or_default();
            if name.is_empty() && cell.is_empty() {
                continue;
            }
            while name.is_empty() || object.contains_key(&name) {
                name += &format!("{}{}", if name.is_empty() { "" } else { "_" }, at + 1);
            }
            let text =
                str::from_utf8(cell).context("JSON holds only text; name the file's --encoding")?;
            object.insert(name, Value::from(text));
        }
        Ok(serde_json::to_vec(&object)?)
    }
}

/// `1`, `2`, `3` and so on, for the cells of a first row that is data.
fn numbered_names(rows: &Rows, wanted: &Wanted) -> Vec<String> {
    let mut width = rows.width().max(2).min(rows.cells.len());
    if wanted.skip_missing {
        // It may be the first row that lacks the key.
        let key = wanted.key_name().parse().ok().filter(|&key| key <= MAX_COLUMNS);
        width = width.max(
            key.filter(|_| rows.cells.len() > 1 || rows.delimiter() == Delimiter::Spaces)
                .unwrap_or(0),
        );
    }
    (1..=width).map(|number| number.to_string()).collect()
}
