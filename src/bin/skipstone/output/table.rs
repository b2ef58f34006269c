//! Plain text in aligned columns.

use std::fmt::{self, Display};

use super::escape::printable;

const COLUMN_GAP: &str = "  ";

/// Displays with no final newline. Columns of numbers are set to the right, others to the left.
#[derive(Default)]
pub struct TextTable {
    rows: Vec<Vec<String>>,
    has_header: bool,
}

impl TextTable {
    /// A table under column names. [`TextTable::default`] is one without.
    pub fn new(header: impl IntoIterator<Item: Display>) -> Self {
        let mut table = Self { rows: Vec::new(), has_header: true };
        table.row(header);
        table
    }

    /// Adds a row, with its control characters escaped.
    pub fn row(&mut self, cells: impl IntoIterator<Item: Display>) {
        self.rows.push(cells.into_iter().map(printable).collect());
    }

    /// The cells of a column from top to bottom. A row that is too short gives an empty one.
    fn column(&self, index: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| match row.get(index) {
            Some(cell) => cell.as_str(),
            None => "",
        })
    }

    fn width(&self, index: usize) -> usize {
        self.column(index).map(|cell| cell.chars().count()).max().unwrap_or(0)
    }

    fn is_numeric(&self, index: usize) -> bool {
        self.has_header && self.column(index).skip(1).all(is_number_or_empty)
    }
}

fn is_number_or_empty(cell: &str) -> bool {
    match cell.chars().next() {
        Some(first) => first.is_ascii_digit() || "-+<>~".contains(first),
        None => true,
    }
}

impl Display for TextTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);

        let mut lines = vec![String::new(); self.rows.len()];
        for index in 0..columns {
            let width = self.width(index);
            let is_numeric = self.is_numeric(index);
            for (line, cell) in lines.iter_mut().zip(self.column(index)) {
                let padding = " ".repeat(width - cell.chars().count());
                if is_numeric {
                    line.push_str(&padding);
                    line.push_str(cell);
                } else {
                    line.push_str(cell);
                    line.push_str(&padding);
                }
                line.push_str(COLUMN_GAP);
            }
        }

        let trimmed: Vec<&str> = lines.iter().map(|line| line.trim_end()).collect();
        f.write_str(&trimmed.join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_go_left_and_numbers_right() {
        let mut table = TextTable::new(["filter", "reads"]);
        table.row(["none", "1,000,000"]);
        table.row(["classic", "82"]);
        assert_eq!(table.to_string(), "filter       reads\nnone     1,000,000\nclassic         82");
    }
}
