//! The flags that say how to read a file.

use std::num::NonZeroU64;

use super::bytes::decode::Encoding;
use super::columns::{ValueSource, WantedColumns};
use super::delimiter::Delimiter;
use super::format::Format;
use super::text::comments::Comments;

/// How to read a file of keys. Flatten it into a command's arguments.
#[derive(clap::Args, Clone, Default)]
#[command(about = None, long_about = None, next_help_heading = "Reading the file")]
pub struct InputArgs {
    /// The file's format [default: by its content]
    #[arg(long, ignore_case = true)]
    pub(super) format: Option<Format>,
    /// The column or field that holds the keys; user.id is a nested field [default: key]
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// The column or field that holds the values [default: value, or the only other one]
    #[arg(long, value_name = "NAME")]
    value: Option<String>,
    /// The value is the whole record, as a JSON object
    #[arg(long, conflicts_with = "value")]
    whole_row: bool,
    /// Skip and count the records that have no key
    #[arg(long)]
    skip_missing: bool,
    /// Skip comments that start with this, such as '#'; may be given more than once
    #[arg(long = "comment", value_name = "MARK", allow_hyphen_values = true)]
    comment_marks: Vec<String>,
    /// The text encoding, such as windows-1252, shift_jis or utf-16le, or `binary` to take the
    /// bytes as they are [default: UTF-8 or UTF-16]
    #[arg(long, value_name = "NAME", value_parser = Encoding::parse)]
    pub(super) encoding: Option<Encoding>,
    /// What separates columns: one character, `tab`, or `space` for any run of spaces and tabs
    /// [default: what the header uses]
    #[arg(long, value_name = "CHAR", value_parser = Delimiter::parse)]
    pub(super) delimiter: Option<Delimiter>,
    /// The line that names the columns [default: the first that names the key's]
    #[arg(long, value_name = "N")]
    pub(super) header_line: Option<NonZeroU64>,
    /// The first row is data, and the columns are named 1, 2, 3 and so on
    #[arg(long, conflicts_with = "header_line")]
    pub(super) no_header: bool,
    /// Quotation marks in CSV or TSV are ordinary characters
    #[arg(long)]
    pub(super) no_quotes: bool,
    /// Quotation marks enclose a cell, even one that seems to hold whole rows
    #[arg(long, conflicts_with = "no_quotes")]
    pub(super) quotes: bool,
    /// Keep the spaces around a line or an unquoted cell
    #[arg(long)]
    pub(super) keep_spaces: bool,
}

impl InputArgs {
    /// Whether any flag was given that picks a part of a record, or says how to split one.
    pub fn has_columns(&self) -> bool {
        self.wanted_pairs().needs_columns()
            || self.no_header
            || self.delimiter.is_some()
            || self.header_line.is_some()
    }

    pub(super) fn comments(&self) -> Comments {
        Comments::new(&self.comment_marks)
    }

    pub(super) fn wanted_keys(&self) -> WantedColumns {
        self.wanted(ValueSource::None)
    }

    pub(super) fn wanted_pairs(&self) -> WantedColumns {
        let values = if self.whole_row { ValueSource::WholeRow } else { ValueSource::Column };
        self.wanted(values)
    }

    fn wanted(&self, values: ValueSource) -> WantedColumns {
        WantedColumns {
            key: self.key.clone(),
            value: self.value.clone(),
            values,
            others: Vec::new(),
            skip_missing: self.skip_missing,
        }
    }
}
