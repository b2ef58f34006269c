//! The signs of a format in a file's first lines.

use std::net::IpAddr;

use serde::de::IgnoredAny;

use super::table::MAX_TITLE_LINES;
use crate::input::columns::is_same_name;
use crate::input::delimiter::USUAL_DELIMITERS;
use crate::input::text::comments;
use crate::input::text::sample::Sample;

/// What a column of keys is often called.
const USUAL_NAMES: [&str; 15] = [
    "id", "uuid", "name", "username", "user", "email", "e-mail", "url", "domain", "host", "word",
    "hash", "code", "sku", "value",
];

/// Even a table of two rows may have a title of this many lines.
const SHORT_TITLE_LINES: usize = 4;

/// The lines of a sample that do not look like comments.
pub struct Shape<'a> {
    /// There is at least one.
    lines: Vec<&'a str>,
    /// There is one line, and this is only its start.
    is_cut: bool,
}

impl<'a> Shape<'a> {
    /// `None` if the sample has no such lines.
    pub fn of(sample: &'a Sample) -> Option<Self> {
        let mut lines: Vec<&str> = sample.lines.iter().map(String::as_str).collect();
        lines.retain(|line| comments::usual_mark(line.as_bytes()).is_none());
        if lines.is_empty() {
            return None;
        }
        Some(Self { lines, is_cut: sample.is_cut })
    }

    pub fn first_line(&self) -> &'a str {
        self.lines[0]
    }

    pub fn has_several_lines(&self) -> bool {
        self.lines.len() > 1
    }

    /// Whether over two thirds of the lines pass `test`.
    pub fn most_lines(&self, test: impl Fn(&str) -> bool) -> bool {
        let passed = self.lines.iter().filter(|line| test(line)).count();
        passed * 3 > self.lines.len() * 2
    }

    /// `{GUID}`, `[::1]:80` and `[1] a footnote` are keys. Broken JSON is still JSON.
    pub fn starts_json(&self) -> bool {
        if !self.first_line().starts_with(['{', '[']) {
            return false;
        }

        let text = self.lines.join("\n");
        let opening: Vec<u8> =
            text.bytes().filter(|byte| !byte.is_ascii_whitespace()).take(2).collect();
        if matches!(opening[..], [b'{', b'"' | b'\''] | [b'[', b'{' | b'"' | b'\'']) {
            return true;
        }

        // A sample may end inside a number.
        let text = text.trim_end_matches(['-', '+', '.', 'e', 'E']);
        let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
        match values.next() {
            Some(Ok(_)) => {
                let after_value = &text.as_bytes()[values.byte_offset()..];
                after_value.is_empty() || after_value.starts_with(b"\n")
            }
            Some(Err(error)) => {
                let is_lone_bracket = self.first_line().len() == 1;
                error.is_eof() || is_lone_bracket
            }
            None => false,
        }
    }

    /// Whether a line names columns, in a way that no list of keys is likely to.
    pub fn has_header(&self) -> bool {
        let first = self.first_line();
        let is_split = cells(first).count() > 1;

        // A file that holds only the word "key" is a list of one key.
        if cells(first).any(is_key_name) && (is_split || self.has_several_lines()) {
            return true;
        }
        // A table with no rows.
        if !self.has_several_lines() && is_split && is_all_names(first) {
            return true;
        }
        // A header below a title.
        if self.lines.iter().take(MAX_TITLE_LINES + 2).any(|line| names_key_and_value(line)) {
            return true;
        }
        // Excel's way to declare a delimiter.
        first.len() == "sep=;".len() && first.to_ascii_lowercase().starts_with("sep=")
    }

    /// Whether `delimiter` makes rows of like width, below a short title if any.
    pub fn is_split_by(&self, delimiter: u8) -> bool {
        let occurs = self.lines.iter().any(|line| line.as_bytes().contains(&delimiter));
        if !occurs {
            return false;
        }
        if self.is_cut {
            // The line is too long for a key.
            return true;
        }
        if self.is_prose(delimiter) {
            return false;
        }

        let text = self.lines.join("\n");
        let mut splitter = csv::ReaderBuilder::new();
        splitter.has_headers(false).flexible(true).delimiter(delimiter);
        if is_table(&row_widths(&splitter, &text)) {
            return true;
        }

        // A stray quotation mark may have joined the rows.
        splitter.quoting(false);
        is_table(&row_widths(&splitter, &text))
    }

    /// As in "Lovelace, Ada": a space after each mark, and no header or column of numbers.
    fn is_prose(&self, delimiter: u8) -> bool {
        let is_punctuation = delimiter == b',' || delimiter == b';';
        if !is_punctuation || has_usual_name(self.first_line()) {
            return false;
        }

        let is_words = |cell: &str| cell.starts_with(' ') && cell.trim().parse::<f64>().is_err();
        self.lines.iter().all(|line| line.split(char::from(delimiter)).skip(1).all(is_words))
    }

    /// As in a hosts file, a web server's log or a table lined up for the eye.
    pub fn has_columns_between_spaces(&self) -> bool {
        if self.most_lines(starts_with_address) {
            return true;
        }
        if self.has_several_lines() && self.most_lines(is_lined_up) {
            return true;
        }

        let names: Vec<&str> = self.first_line().split_ascii_whitespace().collect();
        let is_header = names.len() > 1
            && names.iter().all(|name| !name.contains(char::is_numeric))
            && names.iter().any(|name| has_usual_name(name));
        is_header && self.most_lines(|line| line.split_ascii_whitespace().count() == names.len())
    }
}

fn row_widths(splitter: &csv::ReaderBuilder, text: &str) -> Vec<usize> {
    let rows = splitter.from_reader(text.as_bytes()).into_byte_records();
    rows.flatten().map(|row| row.len()).collect()
}

/// Whether lines with these numbers of cells make a table.
fn is_table(widths: &[usize]) -> bool {
    // The table starts with the first two lines in a row that are split.
    let Some(title_lines) = widths.windows(2).position(|pair| pair[0] > 1 && pair[1] > 1) else {
        return false;
    };
    let below_title = &widths[title_lines..];

    let mut rows: Vec<usize> = below_title.iter().copied().filter(|&width| width > 1).collect();
    rows.sort();
    let rows_by_width = rows.chunk_by(|one, next| one == next);
    let rows_of_commonest_width = rows_by_width.map(|alike| alike.len()).max().unwrap_or(0);

    let title_is_short = title_lines <= rows.len().clamp(SHORT_TITLE_LINES, MAX_TITLE_LINES);
    let two_thirds_are_split = rows.len() * 3 >= below_title.len() * 2;
    let half_are_alike = rows_of_commonest_width * 2 >= rows.len();
    title_is_short && two_thirds_are_split && half_are_alike
}

/// Splits at any usual delimiter, with no regard for quoting.
fn cells(line: &str) -> impl Iterator<Item = &str> {
    line.split(USUAL_DELIMITERS.map(char::from)).map(unquoted)
}

/// `cell` without the spaces and quotation marks around it.
pub fn unquoted(cell: &str) -> &str {
    cell.trim().trim_matches('"')
}

/// Whether `cell` is the word "key".
pub fn is_key_name(cell: &str) -> bool {
    is_same_name(unquoted(cell), "key")
}

/// Whether any cell of `line` is a common name for a column of keys.
pub fn has_usual_name(line: &str) -> bool {
    cells(line).any(|cell| {
        let name = cell.to_ascii_lowercase();
        name == "key" || name.ends_with("_id") || USUAL_NAMES.contains(&name.as_str())
    })
}

fn names_key_and_value(line: &str) -> bool {
    cells(line).any(is_key_name) && cells(line).any(|cell| is_same_name(cell, "value"))
}

fn is_all_names(line: &str) -> bool {
    let is_word = |cell: &str| cell.chars().all(|letter| letter.is_alphabetic() || letter == '_');
    has_usual_name(line) && !line.contains(' ') && cells(line).all(is_word)
}

fn starts_with_address(line: &str) -> bool {
    match line.split_once([' ', '\t']) {
        Some((first_word, _)) => first_word.parse::<IpAddr>().is_ok(),
        None => false,
    }
}

/// Whether two spaces in a row part the data, and not only the data from a comment.
fn is_lined_up(line: &str) -> bool {
    let data = match line.split_once(" #") {
        Some((data, _comment)) => data,
        None => line,
    };
    data.trim_end().contains("  ")
}
