//! A table's header, which comes again where files were joined.

use anyhow::{Result, ensure};

use super::row::Row;
use crate::input::columns::{has_name, is_same_name};
use crate::input::delimiter::Delimiter;
use crate::input::notes::{Notes, Topic};

/// The row that names the columns, and the lines that go with it.
pub struct Header {
    /// The row as the file spells it.
    pub text: Vec<u8>,
    names: Vec<String>,
    starts_with_quote: bool,
    /// A line such as `sep=;` above it.
    declaration: Option<Vec<u8>>,
    /// Tables that are drawn for the eye have a line of dashes under the header.
    may_be_ruled: bool,
}

impl Header {
    pub fn new(row: &Row, declaration: Option<Vec<u8>>) -> Self {
        Self {
            text: row.text.clone(),
            names: row.names(),
            starts_with_quote: row.quoted[0],
            declaration,
            may_be_ruled: matches!(row.delimiter, Delimiter::Spaces | Delimiter::Byte(b'|')),
        }
    }

    /// Whether `line` is a rule or the declaration of the delimiter, and so no row.
    pub fn is_decoration(&self, line: &[u8]) -> bool {
        let is_declaration = self.declaration.as_deref() == Some(line);
        is_declaration || (self.may_be_ruled && is_rule(line))
    }

    /// Whether `row` is this header again. Fails if it is, with its columns in another order.
    pub fn is_repeated_by(&self, row: &Row, key_column: usize, notes: &mut Notes) -> Result<bool> {
        let key_name = self.names[key_column].as_bytes();
        let is_key_name = |cell: &[u8]| cell.eq_ignore_ascii_case(key_name);

        // Nearly every row is settled by this, with no allocation.
        if !row.cells.iter().take(self.names.len()).any(is_key_name) {
            return Ok(false);
        }

        // A row that is quoted otherwise than the header is data: that is how `export` writes one.
        let is_header = self.has_same_names(row) && row.quoted[0] == self.starts_with_quote;
        if is_header {
            self.skip_repetition(row, notes)?;
            return Ok(true);
        }

        if row.cells.get(key_column).is_some_and(is_key_name) && !self.is_from_export() {
            notes.once(
                Topic::RowLikeHeader,
                format_args!(
                    "line {} looks like another header, and was read as data; files can be named \
                     one after another",
                    row.first_line
                ),
            );
        }
        Ok(false)
    }

    /// In any order.
    fn has_same_names(&self, row: &Row) -> bool {
        let cells = row.names();
        let has_every_name =
            self.names.iter().all(|name| name.is_empty() || has_name(&cells, name));
        has_every_name && row.width() <= self.names.len()
    }

    fn skip_repetition(&self, row: &Row, notes: &mut Notes) -> Result<()> {
        let line = row.first_line;
        for (name, cell) in self.names.iter().zip(row.names()) {
            ensure!(
                is_same_name(name, &cell),
                "line {line} is the header in another order; name the files one after another in \
                 place of joining them"
            );
        }

        notes.once(
            Topic::RepeatedHeader,
            format_args!("skipped the header where it comes again, first on line {line}"),
        );
        Ok(())
    }

    fn is_from_export(&self) -> bool {
        self.text == b"key,value" || self.text == b"key\tvalue"
    }
}

/// As in `|-----+---|`.
fn is_rule(line: &[u8]) -> bool {
    let has_only_rule_bytes = line.iter().all(|byte| b"-+:| ".contains(byte));
    has_only_rule_bytes && line.windows(3).any(|bytes| bytes == b"---")
}
