//! Tells a file's format from its first lines, and never from its name.
//!
//! Any text is a valid list of keys, so that is the answer only when nothing else fits.

use anyhow::{Result, bail};
use serde::de::IgnoredAny;

use super::columns::is_same_name;
use super::format::IF_LINES;
use super::lines::Lines;
use super::notes::Notes;
use super::sample::Sample;
use super::table::{DELIMITERS, MAX_TITLE_LINES};
use super::{Format, comments, ldb};
use crate::output::quote;

/// What a column of keys is often called.
const USUAL_NAMES: [&str; 15] = [
    "id", "uuid", "name", "username", "user", "email", "e-mail", "url", "domain", "host", "word",
    "hash", "code", "sku", "value",
];

pub fn format(
    lines: &mut Lines,
    has_columns: bool,
    extension: Option<Format>,
    notes: &mut Notes,
) -> Result<Format> {
    let sample = Sample::peek(lines)?;
    let shape = Shape::of(&sample);
    if sample.lines.is_empty() && extension == Some(Format::Ldb) {
        // An empty dump is what a failed `ldb` leaves.
        return Ok(Format::Ldb);
    }
    let format = shape.format(has_columns)?;
    if let Some(doubt) = shape.doubt(format, extension).filter(|_| !has_columns && lines.is_text())
    {
        notes.once("format", doubt);
    }
    Ok(format)
}

/// For lines that had to be answered before enough of them were there to judge by.
pub fn confirm_lines(sample: &Sample) -> Result<()> {
    match Shape::of(sample).format(false)? {
        Format::Lines => Ok(()),
        format => bail!(
            "each line was taken for a key, but they have turned out to look like {format}; \
             pass --format {format}, or --format lines"
        ),
    }
}

struct Shape<'a> {
    /// The lines that do not look like comments.
    body: Vec<&'a str>,
    is_cut: bool,
}

impl<'a> Shape<'a> {
    fn of(sample: &'a Sample) -> Self {
        let mut body: Vec<_> = sample.lines.iter().map(String::as_str).collect();
        body.retain(|line| comments::usual_mark(line.as_bytes()).is_none());
        Self { body, is_cut: sample.is_cut }
    }

    fn format(&self, has_columns: bool) -> Result<Format> {
        let Some(&first) = self.body.first() else {
            return Ok(if has_columns { Format::Csv } else { Format::Lines });
        };
        let has_tabs = self.most(|line| line.contains('\t'));
        let table = if has_tabs { Format::Tsv } else { Format::Csv };
        if self.starts_json() {
            Ok(Format::Jsonl)
        } else if has_columns || self.has_header() {
            Ok(table)
        } else if self.most(|line| line.starts_with("{\"")) {
            Ok(Format::Jsonl)
        } else if ldb::is_hex_start(first) || self.most(ldb::is_any_line) {
            Ok(Format::Ldb)
        } else if is_markup(first) {
            bail!("this is HTML or XML, as a failed download may be; {IF_LINES}")
        } else if DELIMITERS.into_iter().any(|delimiter| self.is_split_by(delimiter)) {
            Ok(table)
        } else {
            Ok(Format::Lines)
        }
    }

    /// Why `format` may be wrong, and the flag for that case.
    fn doubt(&self, format: Format, extension: Option<Format>) -> Option<String> {
        let &first = self.body.first()?;
        if format != Format::Lines {
            return is_key(first)
                .then(|| format!("took {} for a header; {IF_LINES}", quote(first)));
        }
        let has_delimiter = |line: &str| line.bytes().any(|byte| DELIMITERS.contains(&byte));
        let advice = if self.is_spaced() {
            "for columns between spaces, pass --delimiter space and --key, and maybe --no-header"
                .into()
        } else if self.most(has_delimiter) || has_delimiter(first) && has_usual_name(first) {
            "if they are rows, pass --key NAME or --no-header".into()
        } else if let Some(mark) = between_key_and_value(first) {
            format!("if the first is a header, pass --delimiter '{mark}'")
        } else if self.body.len() > 1 && has_usual_name(first) {
            format!("if the first is a header, pass --key {}", quote(unquoted(first)))
        } else if self.most(|line| unquoted(line).len() + 2 == line.len()) {
            "--no-header takes the quotation marks off".into()
        } else {
            let named = extension?;
            format!("if this is {named}, as its name says, pass --format {named}, and --key NAME")
        };
        Some(format!("took each whole line for a key, from {} on; {advice}", quote(first)))
    }

    fn most(&self, test: impl Fn(&str) -> bool) -> bool {
        self.body.iter().filter(|line| test(line)).count() * 3 > self.body.len() * 2
    }

    /// `{GUID}`, `[::1]:80` and `[1] a footnote` are keys. Broken JSON is still JSON.
    fn starts_json(&self) -> bool {
        if !self.body[0].starts_with(['{', '[']) {
            return false;
        }
        let text = self.body.join("\n");
        let mut marks = text.bytes().filter(|byte| !byte.is_ascii_whitespace());
        if let (Some(b'{'), Some(b'"' | b'\'')) | (Some(b'['), Some(b'{' | b'"' | b'\'')) =
            (marks.next(), marks.next())
        {
            return true;
        }
        // A sample may end inside a number.
        let text = text.trim_end_matches(['-', '+', '.', 'e', 'E']);
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
        match values.next() {
            Some(Ok(_)) => matches!(text.as_bytes()[values.byte_offset()..], [] | [b'\n', ..]),
            Some(Err(error)) => error.is_eof() || self.body[0].len() == 1,
            None => false,
        }
    }

    /// Whether a line names columns, in a way that no list of keys is likely to.
    fn has_header(&self) -> bool {
        let names_both = |line: &&str| {
            cells(line).any(is_key) && cells(line).any(|cell| is_same_name(cell, "value"))
        };
        let first = self.body[0];
        let is_word =
            |cell: &str| cell.chars().all(|letter| letter.is_alphabetic() || letter == '_');
        let (is_only_line, is_split) = (self.body.len() == 1, cells(first).count() > 1);
        let is_all_names =
            has_usual_name(first) && !first.contains(' ') && cells(first).all(is_word);
        cells(first).any(is_key) && (is_split || !is_only_line)
            || is_only_line && is_split && is_all_names
            || self.body.iter().take(MAX_TITLE_LINES + 2).any(names_both)
            || first.len() == 5 && first.to_ascii_lowercase().starts_with("sep=")
    }

    /// Whether rows of like width follow a short title, if any.
    fn is_split_by(&self, delimiter: u8) -> bool {
        let occurs = self.body.iter().any(|line| line.as_bytes().contains(&delimiter));
        if self.is_cut {
            // It is too long for a key.
            return occurs;
        }
        if !occurs || self.is_prose(delimiter) {
            return false;
        }
        let text = self.body.join("\n");
        [true, false].into_iter().any(|quoting| {
            let mut reader = csv::ReaderBuilder::new();
            reader.has_headers(false).flexible(true).delimiter(delimiter).quoting(quoting);
            let rows = reader.from_reader(text.as_bytes()).into_byte_records();
            are_rows(&rows.flatten().map(|row| row.len()).collect::<Vec<_>>())
        })
    }

    /// As in "Lovelace, Ada": a space after each mark, and neither a header nor a column of numbers.
    fn is_prose(&self, delimiter: u8) -> bool {
        let is_word = |cell: &str| cell.starts_with(' ') && cell.trim().parse::<f64>().is_err();
        let has_words = |line: &&str| line.split(char::from(delimiter)).skip(1).all(is_word);
        b",;".contains(&delimiter)
            && !has_usual_name(self.body[0])
            && self.body.iter().all(has_words)
    }

    /// As in a hosts file, a web server's log or a table lined up for the eye.
    fn is_spaced(&self) -> bool {
        let starts_with_address = |line: &str| {
            line.split_once([' ', '\t'])
                .is_some_and(|(word, _)| word.parse::<std::net::IpAddr>().is_ok())
        };
        let is_lined_up =
            |line: &str| line.split(" #").next().is_some_and(|data| data.trim_end().contains("  "));
        let names = || self.body[0].split_ascii_whitespace();
        let width = names().count();
        let is_even = width > 1 && self.most(|line| line.split_ascii_whitespace().count() == width);
        self.most(starts_with_address)
            || self.body.len() > 1 && self.most(is_lined_up)
            || is_even
                && names().all(|name| !name.contains(char::is_numeric))
                && names().any(has_usual_name)
    }
}

/// Whether lines with these numbers of cells make a table.
fn are_rows(widths: &[usize]) -> bool {
    let Some(title) = widths.windows(2).position(|pair| pair[0] > 1 && pair[1] > 1) else {
        return false;
    };
    let mut rows: Vec<_> = widths[title..].iter().filter(|&&width| width > 1).collect();
    rows.sort();
    let alike = rows.chunk_by(|one, next| one == next).map(<[_]>::len).max().unwrap_or(0);
    title <= rows.len().clamp(4, MAX_TITLE_LINES)
        && rows.len() * 3 >= (widths.len() - title) * 2
        && alike * 2 >= rows.len()
}

fn cells(line: &str) -> impl Iterator<Item = &str> {
    line.split(DELIMITERS.map(char::from)).map(unquoted)
}

fn unquoted(cell: &str) -> &str {
    cell.trim().trim_matches('"')
}

fn is_key(cell: &str) -> bool {
    is_same_name(unquoted(cell), "key")
}

fn has_usual_name(line: &str) -> bool {
    cells(line)
        .map(str::to_ascii_lowercase)
        .any(|name| name == "key" || name.ends_with("_id") || USUAL_NAMES.contains(&name.as_str()))
}

fn between_key_and_value(line: &str) -> Option<&str> {
    line.strip_prefix("key")?.strip_suffix("value").filter(|mark| mark.len() == 1)
}

fn is_markup(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    ["<?xml ", "<!doctype ", "<html"].iter().any(|start| line.starts_with(start))
}
