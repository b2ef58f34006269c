//! A table's header, which comes again where files were joined.

use anyhow::{Result, ensure};

use super::rows::{Delimiter, Rows};
use crate::input::columns::{has_name, is_same_name};
use crate::input::notes::Notes;

pub struct Header {
    pub text: Vec<u8>,
    is_quoted: bool,
    /// A line such as `sep=;` above it.
    declaration: Option<Vec<u8>>,
    /// Tables that are drawn for the eye have a line of dashes under the header.
    may_be_ruled: bool,
}

impl Header {
    pub fn new(row: &Rows, declaration: Option<Vec<u8>>) -> Self {
        let may_be_ruled = matches!(row.delimiter(), Delimiter::Spaces | Delimiter::Byte(b'|'));
        Self { text: row.text.clone(), is_quoted: row.quoted[0], declaration, may_be_ruled }
    }

    /// Whether `line` only decorates the table.
    pub fn is_trimming(&self, line: &[u8]) -> bool {
        let is_rule = || {
            line.iter().all(|byte| b"-+:| ".contains(byte))
                && line.windows(3).any(|at| at == b"---")
        };
        self.may_be_ruled && is_rule() || self.declaration.as_deref() == Some(line)
    }

    /// A row that is quoted otherwise than the header is data: that is how `export` writes one.
    pub fn is_repeated(
        &self,
        row: &Rows,
        names: &[String],
        key: usize,
        notes: &mut Notes,
    ) -> Result<bool> {
        let is_key_name = |cell: &[u8]| cell.eq_ignore_ascii_case(names[key].as_bytes());
        if !row.cells.iter().take(names.len()).any(is_key_name) {
            return Ok(false);
        }
        let (line, cells) = (row.first_line, row.names());
        let named = || names.iter().filter(|name| !name.is_empty());
        let has_all = row.width() <= names.len() && named().all(|name| has_name(&cells, name));
        if !has_all || row.quoted[0] != self.is_quoted {
            if row.cells.get(key).is_some_and(is_key_name) && !self.is_export() {
                notes.once("header-like", format_args!("line {line} looks like another header, and was read as data; files can be named one after another"));
            }
            return Ok(false);
        }
        ensure!(
            names.iter().zip(&cells).all(|(name, cell)| is_same_name(name, cell)),
            "line {line} is the header in another order; name the files one after another in place of joining them"
        );
        notes.once(
            "header",
            format_args!("skipped the header where it comes again, first on line {line}"),
        );
        Ok(true)
    }

    fn is_export(&self) -> bool {
        [&b"key,value"[..], b"key\tvalue"].contains(&&self.text[..])
    }
}
