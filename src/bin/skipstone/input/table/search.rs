//! Finds a table's header and its delimiter.

use anyhow::{Result, anyhow, bail, ensure};

use super::header::Header;
use super::rows::{Delimiter, Dialect, Rows};
use crate::input::columns::{self, Wanted, has_name};
use crate::input::format::IF_LINES;
use crate::input::lines::Lines;
use crate::input::notes::Notes;
use crate::input::{Format, InputArgs, comments};
use crate::output::{counted, quote};

pub const DELIMITERS: [u8; 4] = *b",;\t|";

/// The most lines with content that may stand above a header.
pub const MAX_TITLE_LINES: usize = 50;

const IF_SPACES: &str = "for columns between spaces, pass --delimiter space";

/// Reads the header, or with `--no-header` the first row. There are no cells if the file has none.
pub fn first_row(
    lines: &mut Lines,
    format: Format,
    args: &InputArgs,
    wanted: &Wanted,
    notes: &mut Notes,
) -> Result<(Rows, Option<Header>)> {
    let mut search = Search::new(format, args, wanted);
    let found = search.find_first_row(lines, notes)?;
    let mut rows = search.rows(found.unwrap_or(search.candidates[0]));
    if found.is_some() {
        rows.read(lines)?;
    }
    let header =
        (found.is_some() && !args.no_header).then(|| Header::new(&rows, search.declaration));
    Ok((rows, header))
}

/// The columns of the key and the value.
pub fn pick(names: &[String], first: &Rows, wanted: &Wanted) -> Result<(usize, Option<usize>)> {
    let is_spaced = first.cells.len() == 1 && first.cells[0].contains(&b' ');
    wanted
        .pick(names)
        .map_err(|error| if is_spaced { anyhow!("{error}; {IF_SPACES}") } else { error })
}

/// The search for the table's first row, under each delimiter that the file may use.
struct Search<'a> {
    args: &'a InputArgs,
    wanted: &'a Wanted,
    candidates: Vec<Delimiter>,
    declaration: Option<Vec<u8>>,
    titles: Vec<Title>,
    /// The last comment above all other lines, which may be the header.
    comment: Option<Title>,
}

struct Title {
    line: u64,
    delimiter: Delimiter,
    names: Vec<String>,
}

impl<'a> Search<'a> {
    fn new(format: Format, args: &'a InputArgs, wanted: &'a Wanted) -> Self {
        let mut usual = DELIMITERS;
        usual.sort_by_key(|&byte| format == Format::Tsv && byte != b'\t');
        let candidates =
            args.delimiter.map_or(usual.map(Delimiter::Byte).into(), |given| vec![given]);
        Self { args, wanted, candidates, declaration: None, titles: Vec::new(), comment: None }
    }

    fn rows(&self, delimiter: Delimiter) -> Rows {
        let (quotes, keep_spaces) = (!self.args.no_quotes, self.args.keep_spaces);
        Rows::new(Dialect { delimiter, quotes, keep_spaces })
    }

    /// Leaves `lines` on the first row and returns its delimiter, or `None` if there are no rows.
    fn find_first_row(
        &mut self,
        lines: &mut Lines,
        notes: &mut Notes,
    ) -> Result<Option<Delimiter>> {
        let InputArgs { no_header, header_line, .. } = *self.args;
        while self.titles.len() <= MAX_TITLE_LINES && lines.advance_past_blanks(false)? {
            let (line, is_comment) = (lines.number(), lines.comments.opens(lines.text()));
            if self.titles.is_empty()
                && let Some(declared) = declared_delimiter(lines.text())
            {
                self.candidates = vec![self.args.delimiter.unwrap_or(Delimiter::Byte(declared))];
                self.declaration = Some(lines.trimmed().into());
                continue;
            }
            if header_line.is_some_and(|header| line < header.get()) || no_header && is_comment {
                continue;
            }
            let (delimiter, mut names) = self.split(lines, notes)?;
            if !names.is_empty() && names.iter().all(String::is_empty) {
                continue;
            }
            if no_header || header_line.is_some() {
                return Ok(Some(delimiter));
            }
            // A comment is the header only if the key's name has its mark, as in `--key '#code'`.
            if has_name(&names, self.wanted.key_name())
                && (!is_comment || lines.comments.opens(self.wanted.key_name().as_bytes()))
            {
                self.skip_titles(line, &names, notes)?;
                return Ok(Some(delimiter));
            }
            names.truncate(100);
            names.iter_mut().for_each(|name| name.truncate(name.floor_char_boundary(100)));
            if !is_comment {
                self.titles.push(Title { line, delimiter, names });
            } else if self.titles.is_empty() {
                self.comment = Some(Title { line, delimiter, names });
            }
        }
        if let Some(header) = header_line {
            bail!("the file ends before line {header}, which --header-line names");
        }
        self.no_key_column().map_or(Ok(None), Err)
    }

    /// Splits by the delimiter that shows the key's column, or else by the first that splits it.
    fn split(&self, lines: &Lines, notes: &mut Notes) -> Result<(Delimiter, Vec<String>)> {
        let (mut splits, mut overflow) = (Vec::new(), None);
        for &delimiter in &self.candidates {
            match self.rows(delimiter).try_names(lines) {
                Ok(names) => splits.push((delimiter, names)),
                Err(error) => overflow = Some(error),
            }
        }
        let misfit = |(_, names): &(Delimiter, Vec<String>)| {
            (self.args.no_header || !has_name(names, self.wanted.key_name()), names.len() < 2)
        };
        splits.sort_by_key(misfit);
        if let Some(error) =
            overflow.filter(|_| splits.first().is_none_or(|best| misfit(best) == (true, true)))
        {
            return Err(error);
        }
        if let [(Delimiter::Byte(best), _), (Delimiter::Byte(next), names), ..] = &splits[..]
            && self.args.no_header
            && *best != b'\t'
            && names.len() > 1
        {
            let (best, next) = (quote([*best]), quote([*next]));
            notes.once(
                "delimiter",
                format_args!("split the rows at {best}, not {next}; see --delimiter"),
            );
        }
        Ok(splits.swap_remove(0))
    }

    /// Refuses to skip what may be data: "key" can also be a key in a file with no header.
    fn skip_titles(&self, line: u64, names: &[String], notes: &mut Notes) -> Result<()> {
        let Some(last) = self.titles.last() else { return Ok(()) };
        let is_surely_header =
            self.wanted.key.is_some() || has_name(names, self.wanted.value_name());
        let is_like_data = last.line + 1 == line
            && last.names.len() == names.len()
            && !last.names.iter().any(String::is_empty);
        ensure!(
            is_surely_header || !is_like_data,
            "line {line} may be a header, but the line above it looks like data; \
             pass --header-line {line} or --no-header"
        );
        let skipped = counted(self.titles.len() as u64, "line");
        notes.once("title", format_args!("skipped {skipped} above the header on line {line}"));
        Ok(())
    }

    fn no_key_column(&self) -> Option<anyhow::Error> {
        // The first line of the most common shape is most likely the header.
        let shape = |title: &Title| (title.delimiter, title.names.len());
        let likelihood = |title: &&Title| {
            let alike = self.titles.iter().filter(|other| shape(other) == shape(title)).count();
            (alike > 1 && title.names.len() > 1, alike, title.names.len())
        };
        let Title { line, names, .. } = self.titles.iter().rev().max_by_key(likelihood)?;
        let mut message = format!(
            "no column is named {:?}: line {line} has {}; pick one with --key NAME, or pass \
             --no-header if the first row is data",
            self.wanted.key_name(),
            columns::list(names)
        );
        if let Some(comment) = self
            .comment
            .as_ref()
            .filter(|comment| names.len() > 1 && comment.names.len() == names.len())
        {
            let (line, names) = (comment.line, columns::list(&comment.names));
            message +=
                &format!("; if the comment {names} is the header, pass --header-line {line}");
        }
        let is_spaced = |title: &Title| matches!(&title.names[..], [name] if name.contains(' ') && comments::usual_mark(name.as_bytes()).is_none());
        if self.args.delimiter.is_none()
            && self.titles.iter().filter(|title| title.line >= *line).any(is_spaced)
        {
            message += &format!("; {IF_SPACES}");
        }
        Some(if self.args.has_columns() {
            anyhow!(message)
        } else {
            anyhow!("{message}; {IF_LINES}")
        })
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
