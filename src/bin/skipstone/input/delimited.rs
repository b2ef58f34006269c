//! CSV and TSV: finds the header and the delimiter, then takes a key and a value from each row.

use anyhow::{Context, Result, bail, ensure};

use super::columns::{self, Wanted, is_same_name};
use super::lines::Lines;
use super::rows::{Dialect, Rows};
use super::{Format, InputArgs, Record};
use crate::output::{counted, note, quote};

const DELIMITERS: [u8; 4] = *b",;\t|";

/// The most lines with content that may stand above a header.
const MAX_TITLE_LINES: usize = 50;

pub struct Delimited {
    rows: Rows,
    header: Option<Vec<u8>>,
    /// `rows` holds a first row of data that has yet to be returned.
    row_waits: bool,
    width: usize,
    key: usize,
    value: Option<usize>,
}

impl Delimited {
    /// Reads up to and including the header, or the first row if there is none.
    pub fn start(
        lines: &mut Lines,
        format: Format,
        args: &InputArgs,
        mut wanted: Wanted,
    ) -> Result<Self> {
        let mut search = Search::new(format, args);
        let found = search.find_first_row(lines, args, &wanted)?;
        let rows = search.candidates.swap_remove(found.unwrap_or(0));
        let mut table =
            Self { rows, header: None, row_waits: false, width: 0, key: 0, value: None };
        if found.is_none() {
            return Ok(table);
        }
        table.rows.read(lines)?;
        let mut names = table.rows.names();
        if args.no_header {
            names = (1..=names.len()).map(|number| number.to_string()).collect();
            names.truncate(table.rows.width().max(2));
            wanted.key.get_or_insert_with(|| "1".into());
            table.row_waits = true;
        } else {
            table.header = Some(table.rows.text.clone());
        }
        table.width = names.len();
        (table.key, table.value) =
            wanted.pick(&names).with_context(|| format!("line {}", table.rows.first_line))?;
        Ok(table)
    }

    pub fn header(&self) -> Option<&[u8]> {
        self.header.as_deref()
    }

    pub fn next_record(&mut self, lines: &mut Lines) -> Result<Option<Record<'_>>> {
        while !std::mem::take(&mut self.row_waits) {
            if !lines.advance_to_content(false)? {
                return Ok(None);
            }
            self.rows.read(lines)?;
            self.row_waits = self.rows.width() > 0;
        }
        let Rows { cells, quoted, text, first_line: line, .. } = &self.rows;
        let needed = self.key.max(self.value.unwrap_or(0)) + 1;
        ensure!(
            cells.len() >= needed && self.rows.width() <= self.width,
            "line {line}: {} has {} where the table has {}; remove the line if it is no row, put \
             quotes around a cell that holds the delimiter, or see --delimiter and --header-line",
            quote(text),
            counted(cells.len() as u64, "cell"),
            counted(self.width as u64, "column"),
        );
        let key = &cells[self.key];
        ensure!(
            !key.is_empty() || quoted[self.key],
            "line {line} has no key; if the empty key is meant, write it as \"\""
        );
        let value = self.value.map_or(&[][..], |at| &cells[at]);
        Ok(Some(Record { key, value, line: *line, text }))
    }
}

/// The search for the table's first row, under each delimiter that the file may use.
struct Search {
    dialect: Dialect,
    candidates: Vec<Rows>,
}

impl Search {
    fn new(format: Format, args: &InputArgs) -> Self {
        let usual = if format == Format::Tsv { b'\t' } else { b',' };
        let delimiter = args.delimiter.unwrap_or(usual);
        let dialect = Dialect { delimiter, quotes: !args.no_quotes, keep_spaces: args.keep_spaces };
        let others = DELIMITERS.into_iter().filter(|&other| other != usual);
        let delimiters = [delimiter].into_iter().chain(others.filter(|_| args.delimiter.is_none()));
        let candidates = delimiters.map(|delimiter| Rows::new(Dialect { delimiter, ..dialect }));
        Self { dialect, candidates: candidates.collect() }
    }

    /// Leaves `lines` on the first row and returns the candidate that fits it, or `None` if the
    /// file has no rows.
    fn find_first_row(
        &mut self,
        lines: &mut Lines,
        args: &InputArgs,
        wanted: &Wanted,
    ) -> Result<Option<usize>> {
        let mut titles: Vec<(u64, Vec<String>)> = Vec::new();
        while titles.len() <= MAX_TITLE_LINES && lines.advance_to_content(false)? {
            let line = lines.number();
            if titles.is_empty()
                && let Some(delimiter) = declared_delimiter(lines.text())
            {
                let delimiter = args.delimiter.unwrap_or(delimiter);
                self.candidates = vec![Rows::new(Dialect { delimiter, ..self.dialect })];
                continue;
            }
            let (candidate, names) = self.split(lines.text(), wanted, args.no_header);
            let is_blank = !names.is_empty() && names.iter().all(String::is_empty);
            if is_blank || args.header_line.is_some_and(|header| line < header.get()) {
                continue;
            }
            if args.no_header || args.header_line.is_some() {
                return Ok(Some(candidate));
            }
            if has_name(&names, wanted.key_name()) {
                skip_titles(&titles, line, &names, wanted)?;
                return Ok(Some(candidate));
            }
            titles.push((line, names.into_iter().take(100).collect()));
        }
        if let Some(header) = args.header_line {
            bail!("the file ends before line {header}, which --header-line names");
        }
        // The first line of the most common width is most likely the header.
        let as_wide = |width| titles.iter().filter(|(_, names)| names.len() == width).count();
        let header = titles.iter().rev().max_by_key(|(_, names)| as_wide(names.len()));
        let Some((line, names)) = header else {
            return Ok(None);
        };
        bail!(
            "no column is named {:?}: line {line} has {}; pick one with --key NAME, or pass \
             --no-header if the first row is data",
            wanted.key_name(),
            columns::list(names)
        )
    }

    /// Splits by the delimiter that shows the key's column, or else by the first that splits it.
    fn split(&mut self, line: &[u8], wanted: &Wanted, is_data: bool) -> (usize, Vec<String>) {
        let splits = self.candidates.iter_mut().map(|rows| rows.try_names(line)).enumerate();
        let misfit = |(_, names): &(usize, Vec<String>)| {
            (is_data || !has_name(names, wanted.key_name()), names.len() < 2)
        };
        splits.min_by_key(misfit).unwrap_or_default()
    }
}

/// Excel takes the delimiter from a first line such as `sep=;`.
fn declared_delimiter(line: &[u8]) -> Option<u8> {
    let line = line.strip_prefix(b"\"").unwrap_or(line);
    let (word, rest) = line.split_at_checked(4)?;
    let (&delimiter, rest) = rest.split_first()?;
    let is_bare = rest.iter().all(|byte| b"\" ".contains(byte) || DELIMITERS.contains(byte));
    let is_usable = delimiter == b'\t' || delimiter.is_ascii_punctuation() && delimiter != b'"';
    (word.eq_ignore_ascii_case(b"sep=") && is_bare && is_usable).then_some(delimiter)
}

fn has_name(names: &[String], wanted: &str) -> bool {
    names.iter().any(|name| is_same_name(name, wanted))
}

/// Refuses to skip what may be data: "key" can also be a key in a file with no header.
fn skip_titles(
    titles: &[(u64, Vec<String>)],
    line: u64,
    names: &[String],
    wanted: &Wanted,
) -> Result<()> {
    let Some((last_line, last)) = titles.last() else { return Ok(()) };
    let is_surely_header = wanted.key.is_some() || has_name(names, wanted.value_name());
    let is_like_data =
        last_line + 1 == line && last.len() == names.len() && !last.iter().any(String::is_empty);
    ensure!(
        is_surely_header || !is_like_data,
        "line {line} may be a header, but the line above it looks like data; \
         pass --header-line {line} or --no-header"
    );
    note(format_args!(
        "skipped {} above the header on line {line}",
        counted(titles.len() as u64, "line")
    ));
    Ok(())
}
