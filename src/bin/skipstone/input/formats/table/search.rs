//! Finds a table's header and its delimiter.
//!
//! The header is the first line that names the key's column under any delimiter that the file may
//! use. The lines above it are the title.

use std::cmp::Reverse;

use anyhow::{Result, anyhow, bail, ensure};

use super::header::Header;
use super::row_reader::RowReader;
use crate::input::args::InputArgs;
use crate::input::columns::{self, WantedColumns, has_name};
use crate::input::delimiter::{Delimiter, USUAL_DELIMITERS};
use crate::input::format::{Format, IF_LINES};
use crate::input::notes::{Notes, Topic};
use crate::input::text::comments;
use crate::input::text::lines::LineReader;
use crate::output::{counted, quote};

/// The most lines with content that may stand above a header.
pub const MAX_TITLE_LINES: usize = 50;

/// Lines that are passed over are kept only for messages, so this much of each is enough.
const KEPT_NAMES: usize = 100;
const KEPT_NAME_BYTES: usize = 100;

pub const IF_SPACES: &str = "for columns between spaces, pass --delimiter space";

/// A table whose first row has been read.
pub struct TableStart {
    /// Holds the header, or with `--no-header` the first row. It has no cells if the file has none.
    pub rows: RowReader,
    pub header: Option<Header>,
}

/// Reads up to and including the header, or the first row if there is no header.
pub fn read_first_row(
    lines: &mut LineReader,
    format: Format,
    args: &InputArgs,
    wanted: &WantedColumns,
    notes: &mut Notes,
) -> Result<TableStart> {
    let mut search = HeaderSearch::new(format, args, wanted);
    let Some(delimiter) = search.find_first_row(lines, notes)? else {
        let rows = RowReader::new(search.candidates[0], args);
        return Ok(TableStart { rows, header: None });
    };

    let mut rows = RowReader::new(delimiter, args);
    rows.read(lines)?;
    let header =
        if args.no_header { None } else { Some(Header::new(rows.row(), search.declaration)) };
    Ok(TableStart { rows, header })
}

/// A line, as one delimiter splits it.
struct SplitLine {
    number: u64,
    delimiter: Delimiter,
    names: Vec<String>,
}

/// How well a delimiter suits a line. The fields are compared in order, and more is better.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct DelimiterFit {
    shows_key_column: bool,
    splits_line: bool,
}

/// How likely a line is to be the header. The fields are compared in order, and more is likelier.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct HeaderLikelihood {
    is_part_of_table: bool,
    lines_of_same_shape: usize,
    cells: usize,
}

struct HeaderSearch<'a> {
    args: &'a InputArgs,
    wanted: &'a WantedColumns,
    /// The delimiters to try, the likeliest first. There is at least one.
    candidates: Vec<Delimiter>,
    /// A line such as `sep=;`.
    declaration: Option<Vec<u8>>,
    /// The lines that have been passed over, but for comments.
    titles: Vec<SplitLine>,
    /// The last comment above all other lines, which may be the header.
    top_comment: Option<SplitLine>,
}

impl<'a> HeaderSearch<'a> {
    fn new(format: Format, args: &'a InputArgs, wanted: &'a WantedColumns) -> Self {
        let candidates = match args.delimiter {
            Some(given) => vec![given],
            None => usual_delimiters(format),
        };
        Self { args, wanted, candidates, declaration: None, titles: Vec::new(), top_comment: None }
    }

    /// Leaves `lines` on the first row and returns its delimiter, or `None` if there are no rows.
    fn find_first_row(
        &mut self,
        lines: &mut LineReader,
        notes: &mut Notes,
    ) -> Result<Option<Delimiter>> {
        while self.titles.len() <= MAX_TITLE_LINES && lines.advance_past_blanks()? {
            if let Some(delimiter) = self.examine_line(lines, notes)? {
                return Ok(Some(delimiter));
            }
        }

        if let Some(header_line) = self.args.header_line {
            bail!("the file ends before line {header_line}, which --header-line names");
        }
        match self.likeliest_header() {
            Some(header) => Err(self.no_key_column_error(header)),
            None => Ok(None),
        }
    }

    /// Returns the delimiter if the current line is the first row.
    fn examine_line(&mut self, lines: &LineReader, notes: &mut Notes) -> Result<Option<Delimiter>> {
        if self.titles.is_empty()
            && let Some(declared) = declared_delimiter(lines.text())
        {
            self.candidates = vec![self.args.delimiter.unwrap_or(declared)];
            self.declaration = Some(lines.trimmed().into());
            return Ok(None);
        }

        let is_comment = lines.comments.opens(lines.text());
        let is_above_header_line =
            self.args.header_line.is_some_and(|header_line| lines.number() < header_line.get());
        if is_above_header_line || (is_comment && self.args.no_header) {
            return Ok(None);
        }

        let line = self.best_split(lines, notes)?;
        if line.is_empty_row() {
            return Ok(None);
        }
        if self.args.no_header || self.args.header_line.is_some() {
            return Ok(Some(line.delimiter));
        }

        // A comment is the header only if the key's name has its mark, as in `--key '#code'`.
        let key_name = self.wanted.key_name();
        let may_be_header = !is_comment || lines.comments.opens(key_name.as_bytes());
        if may_be_header && has_name(&line.names, key_name) {
            self.skip_titles(&line, notes)?;
            return Ok(Some(line.delimiter));
        }

        if !is_comment {
            self.titles.push(line.shortened());
        } else if self.titles.is_empty() {
            self.top_comment = Some(line.shortened());
        }
        Ok(None)
    }

    /// Splits by the delimiter that shows the key's column, or else by the first that splits it.
    fn best_split(&self, lines: &LineReader, notes: &mut Notes) -> Result<SplitLine> {
        let mut splits = Vec::new();
        let mut too_many_cells = None;
        for &delimiter in &self.candidates {
            match RowReader::new(delimiter, self.args).try_names(lines) {
                Ok(names) => splits.push(SplitLine { number: lines.number(), delimiter, names }),
                Err(error) => too_many_cells = Some(error),
            }
        }

        // The sort is stable, so the likelier delimiter wins a tie.
        splits.sort_by_key(|split| Reverse(self.fit(split)));

        let any_fits = splits.iter().any(|split| self.fit(split) > DelimiterFit::default());
        if !any_fits && let Some(error) = too_many_cells {
            return Err(error);
        }
        if self.args.no_header
            && let [best, second, ..] = &splits[..]
        {
            note_close_choice(best, second, notes);
        }
        Ok(splits.swap_remove(0))
    }

    fn fit(&self, line: &SplitLine) -> DelimiterFit {
        DelimiterFit {
            shows_key_column: !self.args.no_header && has_name(&line.names, self.wanted.key_name()),
            splits_line: line.is_split(),
        }
    }

    /// Refuses to skip what may be data: "key" can also be a key in a file with no header.
    fn skip_titles(&self, header: &SplitLine, notes: &mut Notes) -> Result<()> {
        let Some(above) = self.titles.last() else {
            return Ok(());
        };
        let line = header.number;

        let is_surely_header =
            self.wanted.key.is_some() || has_name(&header.names, self.wanted.value_name());
        let above_is_like_data = above.number + 1 == line
            && above.names.len() == header.names.len()
            && !above.names.iter().any(String::is_empty);
        ensure!(
            is_surely_header || !above_is_like_data,
            "line {line} may be a header, but the line above it looks like data; \
             pass --header-line {line} or --no-header"
        );

        let skipped = counted(self.titles.len() as u64, "line");
        notes.once(
            Topic::SkippedTitle,
            format_args!("skipped {skipped} above the header on line {line}"),
        );
        Ok(())
    }

    /// The first line of the most common shape, among those that were passed over.
    fn likeliest_header(&self) -> Option<&SplitLine> {
        // Reversed, since `max_by_key` takes the last of equals.
        self.titles.iter().rev().max_by_key(|line| self.likelihood(line))
    }

    fn likelihood(&self, line: &SplitLine) -> HeaderLikelihood {
        let lines_of_same_shape =
            self.titles.iter().filter(|other| other.has_same_shape(line)).count();
        HeaderLikelihood {
            is_part_of_table: lines_of_same_shape > 1 && line.is_split(),
            lines_of_same_shape,
            cells: line.names.len(),
        }
    }

    /// Lists the names in `header`, and every flag that may be the way out.
    fn no_key_column_error(&self, header: &SplitLine) -> anyhow::Error {
        let mut message = format!(
            "no column is named {:?}: line {} has {}; pick one with --key NAME, or pass \
             --no-header if the first row is data",
            self.wanted.key_name(),
            header.number,
            columns::list(&header.names)
        );

        if let Some(comment) = &self.top_comment
            && header.is_split()
            && comment.names.len() == header.names.len()
        {
            message += &format!(
                "; if the comment {} is the header, pass --header-line {}",
                columns::list(&comment.names),
                comment.number
            );
        }

        let mut from_header_on = self.titles.iter().filter(|line| line.number >= header.number);
        if self.args.delimiter.is_none() && from_header_on.any(SplitLine::has_only_spaces_to_split)
        {
            message += &format!("; {IF_SPACES}");
        }
        if !self.args.has_columns() {
            message += &format!("; {IF_LINES}");
        }
        anyhow!(message)
    }
}

impl SplitLine {
    fn is_split(&self) -> bool {
        self.names.len() > 1
    }

    /// As in `,,,`, which is how a spreadsheet saves a blank line.
    fn is_empty_row(&self) -> bool {
        !self.names.is_empty() && self.names.iter().all(String::is_empty)
    }

    fn has_same_shape(&self, other: &Self) -> bool {
        self.delimiter == other.delimiter && self.names.len() == other.names.len()
    }

    fn has_only_spaces_to_split(&self) -> bool {
        match &self.names[..] {
            [whole] => whole.contains(' ') && comments::usual_mark(whole.as_bytes()).is_none(),
            _ => false,
        }
    }

    fn shortened(mut self) -> Self {
        self.names.truncate(KEPT_NAMES);
        for name in &mut self.names {
            name.truncate(name.floor_char_boundary(KEPT_NAME_BYTES));
        }
        self
    }
}

fn usual_delimiters(format: Format) -> Vec<Delimiter> {
    let mut delimiters = Vec::from(USUAL_DELIMITERS.map(Delimiter::Byte));
    if format == Format::Tsv {
        delimiters.retain(|&delimiter| delimiter != Delimiter::TAB);
        delimiters.insert(0, Delimiter::TAB);
    }
    delimiters
}

/// With no header to go by, says so if a second delimiter would have split the line too.
fn note_close_choice(best: &SplitLine, second: &SplitLine, notes: &mut Notes) {
    // Tabs are seldom data, so they leave no doubt.
    if best.delimiter == Delimiter::TAB || !second.is_split() {
        return;
    }
    let chosen = quote([best.delimiter.byte()]);
    let other = quote([second.delimiter.byte()]);
    notes.once(
        Topic::UnsureDelimiter,
        format_args!("split the rows at {chosen}, not {other}; see --delimiter"),
    );
}

/// Excel takes the delimiter from a first line such as `sep=;`.
fn declared_delimiter(line: &[u8]) -> Option<Delimiter> {
    let line = line.strip_prefix(b"\"").unwrap_or(line);
    let (label, rest) = line.split_at_checked(b"sep=".len())?;
    if !label.eq_ignore_ascii_case(b"sep=") {
        return None;
    }

    let (&delimiter, after) = rest.split_first()?;
    let is_usable = delimiter == b'\t' || (delimiter.is_ascii_punctuation() && delimiter != b'"');
    // A spreadsheet that saves the line again may quote it, and pad it with empty cells.
    let has_only_padding =
        after.iter().all(|byte| b"\" ".contains(byte) || USUAL_DELIMITERS.contains(byte));
    if is_usable && has_only_padding { Some(Delimiter::Byte(delimiter)) } else { None }
}
