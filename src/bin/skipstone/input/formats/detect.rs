//! Tells a file's format from its first lines, and never from its name.
//!
//! Any text is a valid list of keys, so that is the answer only when nothing else fits.

use anyhow::{Result, bail};

use super::ldb;
use super::shape::{Shape, has_usual_name, is_key_name, unquoted};
use crate::input::delimiter::USUAL_DELIMITERS;
use crate::input::format::{Format, IF_LINES};
use crate::input::notes::{Notes, Topic};
use crate::input::text::lines::LineReader;
use crate::input::text::sample::Sample;
use crate::output::quote;

/// What is known of a file apart from its content.
#[derive(Clone, Copy, Default)]
pub struct Hints {
    /// The user passed a flag that only a format with columns has a use for.
    pub expects_columns: bool,
    pub format_by_name: Option<Format>,
}

/// Looks ahead in `lines` and picks a format, with a note if another is plausible.
pub fn detect_format(lines: &mut LineReader, hints: Hints, notes: &mut Notes) -> Result<Format> {
    let sample = Sample::peek(lines)?;
    if sample.lines.is_empty() && hints.format_by_name == Some(Format::Ldb) {
        // An empty dump is what a failed `ldb` leaves.
        return Ok(Format::Ldb);
    }

    let Some(shape) = Shape::of(&sample) else {
        return Ok(if hints.expects_columns { Format::Csv } else { Format::Lines });
    };
    let format = best_format(&shape, hints)?;

    if !hints.expects_columns
        && lines.is_text()
        && let Some(warning) = warning(&shape, format, hints)
    {
        notes.once(Topic::UnsureFormat, warning);
    }
    Ok(format)
}

/// Fails unless `sample` is a list of keys. This is for lines that had to be answered before
/// enough of them were there to judge by.
pub fn confirm_key_list(sample: &Sample) -> Result<()> {
    let Some(shape) = Shape::of(sample) else {
        return Ok(());
    };
    match best_format(&shape, Hints::default())? {
        Format::Lines => Ok(()),
        format => bail!(
            "each line was taken for a key, but they have turned out to look like {format}; \
             pass --format {format}, or --format lines"
        ),
    }
}

/// The surer signs are tried first.
fn best_format(shape: &Shape, hints: Hints) -> Result<Format> {
    let has_tabs = shape.most_lines(|line| line.contains('\t'));
    let table_format = if has_tabs { Format::Tsv } else { Format::Csv };

    if shape.starts_json() {
        return Ok(Format::Jsonl);
    }
    if hints.expects_columns || shape.has_header() {
        return Ok(table_format);
    }
    if shape.most_lines(|line| line.starts_with("{\"")) {
        return Ok(Format::Jsonl);
    }
    if ldb::starts_hex_dump(shape.first_line()) || shape.most_lines(ldb::may_be_tool_output) {
        return Ok(Format::Ldb);
    }
    if is_markup(shape.first_line()) {
        bail!("this is HTML or XML, as a failed download may be; {IF_LINES}");
    }
    if USUAL_DELIMITERS.into_iter().any(|delimiter| shape.is_split_by(delimiter)) {
        return Ok(table_format);
    }
    Ok(Format::Lines)
}

/// Why `format` may be wrong, and the flag for that case.
fn warning(shape: &Shape, format: Format, hints: Hints) -> Option<String> {
    let first = shape.first_line();
    if format == Format::Lines {
        let advice = advice_for_key_list(shape, hints)?;
        return Some(format!("took each whole line for a key, from {} on; {advice}", quote(first)));
    }
    if is_key_name(first) {
        return Some(format!("took {} for a header; {IF_LINES}", quote(first)));
    }
    None
}

/// How else the lines could be meant, or `None` if they surely are keys.
fn advice_for_key_list(shape: &Shape, hints: Hints) -> Option<String> {
    let first = shape.first_line();

    if shape.has_columns_between_spaces() {
        let advice =
            "for columns between spaces, pass --delimiter space and --key, and maybe --no-header";
        return Some(advice.into());
    }
    if shape.most_lines(has_delimiter) || (has_delimiter(first) && has_usual_name(first)) {
        return Some("if they are rows, pass --key NAME or --no-header".into());
    }
    if let Some(delimiter) = delimiter_between_key_and_value(first) {
        return Some(format!("if the first is a header, pass --delimiter '{delimiter}'"));
    }
    if shape.has_several_lines() && has_usual_name(first) {
        return Some(format!("if the first is a header, pass --key {}", quote(unquoted(first))));
    }
    if shape.most_lines(is_quoted) {
        return Some("--no-header takes the quotation marks off".into());
    }

    let named = hints.format_by_name?;
    Some(format!("if this is {named}, as its name says, pass --format {named}, and --key NAME"))
}

fn has_delimiter(line: &str) -> bool {
    line.bytes().any(|byte| USUAL_DELIMITERS.contains(&byte))
}

fn is_quoted(line: &str) -> bool {
    unquoted(line).len() + 2 == line.len()
}

/// As in `key=value`.
fn delimiter_between_key_and_value(line: &str) -> Option<&str> {
    let between = line.strip_prefix("key")?.strip_suffix("value")?;
    if between.len() == 1 { Some(between) } else { None }
}

fn is_markup(line: &str) -> bool {
    let line = line.to_ascii_lowercase();
    ["<?xml ", "<!doctype ", "<html"].iter().any(|start| line.starts_with(start))
}
