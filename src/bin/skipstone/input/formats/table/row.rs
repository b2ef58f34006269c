//! One row of a table.

use csv::ByteRecord;

use crate::input::delimiter::Delimiter;

/// A row's cells, and how the file wrote them. A quoted cell can make it span lines.
pub struct Row {
    pub cells: ByteRecord,
    /// For each cell, whether it was in quotes.
    pub quoted: Vec<bool>,
    /// The row as the file spells it.
    pub text: Vec<u8>,
    pub first_line: u64,
    pub delimiter: Delimiter,
}

impl Row {
    /// A row with no cells.
    pub fn new(delimiter: Delimiter) -> Self {
        Self {
            cells: ByteRecord::new(),
            quoted: Vec::new(),
            text: Vec::new(),
            first_line: 0,
            delimiter,
        }
    }

    /// The cells as the names of columns.
    pub fn names(&self) -> Vec<String> {
        self.cells.iter().map(|cell| String::from_utf8_lossy(cell).trim().into()).collect()
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        let mut width = self.cells.len();
        while width > 0 && self.cells[width - 1].is_empty() {
            width -= 1;
        }
        width
    }

    /// Whether the row has something in this column. An empty cell counts only if it is quoted.
    pub fn has_cell(&self, column: usize) -> bool {
        match self.cells.get(column) {
            Some(cell) => !cell.is_empty() || self.quoted[column],
            None => false,
        }
    }

    /// Whether blank space separates the cells.
    pub fn is_spaced(&self) -> bool {
        self.delimiter == Delimiter::Spaces
    }
}
