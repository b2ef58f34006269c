//! A report as text for a terminal.

use std::fmt::{self, Display};

use super::fields::heading;
use super::model::{Figure, Report};

const WIDTH: usize = 80;
const COLUMN_GAP: &str = "  ";

/// The conclusion, the tables, the notes and the parameters, in 80 columns.
impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut paragraphs = vec![wrap_words(&self.conclusion, WIDTH)];
        for figure in &self.figures {
            paragraphs.push(table_lines(self, figure));
        }
        paragraphs.push(self.notes.iter().flat_map(|note| wrap_words(note, WIDTH)).collect());
        paragraphs.push(footer_lines(self));

        paragraphs.retain(|lines| !lines.is_empty());
        let paragraphs: Vec<_> = paragraphs.iter().map(|lines| lines.join("\n")).collect();
        f.write_str(&paragraphs.join("\n\n"))
    }
}

/// The heading without its title. Lines break between parameters, or else between words.
fn footer_lines(report: &Report) -> Vec<String> {
    let mut lines = Vec::new();
    for list in report.heading().iter().skip(1) {
        for line in wrap(list, "; ", WIDTH) {
            lines.extend(wrap_words(&line, WIDTH));
        }
    }
    lines
}

/// A table that is too wide first has its headings wrapped. If that is not enough, the names in
/// its first column get lines of their own, each above the rows that have it.
fn table_lines(report: &Report, figure: &Figure) -> Vec<String> {
    let mut table = TextTable::new(report, figure);
    let mut group_names = None;

    table.wrap_headings();
    if !table.fits() {
        group_names = Some(table.take_first_column());
        table.wrap_headings();
    }

    let mut lines = vec![figure.chart.title.to_owned()];
    lines.extend(table.heading_lines());
    for row in 0..report.rows.len() {
        if let Some(names) = &group_names {
            let starts_group = row == 0 || names[row] != names[row - 1];
            if starts_group {
                lines.push(names[row].clone());
            }
        }
        lines.push(table.line(|column| &column.cells[row]));
    }
    lines
}

struct TextTable {
    columns: Vec<Column>,
}

impl TextTable {
    fn new(report: &Report, figure: &Figure) -> Self {
        let columns = figure.columns.iter().map(|field| Column {
            heading: vec![heading(field)],
            cells: report.rows.iter().map(|row| escape(&row.get(field).to_string())).collect(),
            is_text: report.is_text(field),
        });
        Self { columns: columns.collect() }
    }

    fn fits(&self) -> bool {
        let columns: usize = self.columns.iter().map(Column::width).sum();
        let gaps = COLUMN_GAP.len() * (self.columns.len() - 1);
        columns + gaps <= WIDTH
    }

    /// Wraps the headings as little as it takes to fit, or else as far as they go.
    fn wrap_headings(&mut self) {
        for width in (0..WIDTH).rev() {
            for column in &mut self.columns {
                column.wrap_heading(width);
            }
            if self.fits() {
                return;
            }
        }
    }

    /// Returns its cells, and leaves an empty column that indents the rows.
    fn take_first_column(&mut self) -> Vec<String> {
        let first = &mut self.columns[0];
        let blanks = vec![String::new(); first.cells.len()];
        first.heading.clear();
        std::mem::replace(&mut first.cells, blanks)
    }

    /// All headings end on the same line.
    fn heading_lines(&self) -> Vec<String> {
        let height = self.columns.iter().map(|column| column.heading.len()).max().unwrap_or(0);
        let mut lines = Vec::new();
        for above_last in (0..height).rev() {
            lines.push(self.line(|column| column.heading_line(above_last)));
        }
        lines
    }

    /// One line, with the text that `text_of` gives for each column.
    fn line(&self, text_of: impl Fn(&Column) -> &str) -> String {
        let cells: Vec<_> = self.columns.iter().map(|column| column.pad(text_of(column))).collect();
        cells.join(COLUMN_GAP).trim_end().to_owned()
    }
}

struct Column {
    /// Its lines, from the top.
    heading: Vec<String>,
    cells: Vec<String>,
    is_text: bool,
}

impl Column {
    fn width(&self) -> usize {
        widest(&self.heading).max(widest(&self.cells))
    }

    /// Breaks the heading into lines of `width`, but no narrower than the cells or its words.
    fn wrap_heading(&mut self, width: usize) {
        let heading = self.heading.join(" ");
        let words = wrap_words(&heading, 0);
        let min_width = widest(&words).max(widest(&self.cells));
        self.heading = wrap_words(&heading, width.max(min_width));
    }

    /// The heading's line that is so many above its last, or nothing if it has fewer.
    fn heading_line(&self, above_last: usize) -> &str {
        match self.heading.iter().nth_back(above_last) {
            Some(line) => line,
            None => "",
        }
    }

    fn pad(&self, text: &str) -> String {
        let width = self.width();
        if self.is_text { format!("{text:<width$}") } else { format!("{text:>width$}") }
    }
}

fn wrap_words(text: &str, width: usize) -> Vec<String> {
    wrap(text, " ", width)
}

/// Breaks `text` only after a `separator`, so what lies between two may be wider than `width`.
fn wrap(text: &str, separator: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for piece in escape(text).split_inclusive(separator) {
        let piece_width = piece.trim_end().chars().count();
        match lines.last_mut() {
            Some(line) if line.chars().count() + piece_width <= width => line.push_str(piece),
            _ => lines.push(piece.into()),
        }
    }
    lines.iter().map(|line| line.trim_end().into()).collect()
}

fn widest(texts: &[String]) -> usize {
    texts.iter().map(|text| text.chars().count()).max().unwrap_or(0)
}

/// Spells out control characters, which would act on the terminal.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if character.is_control() {
            escaped += &character.to_string().as_bytes().escape_ascii().to_string();
        } else {
            escaped.push(character);
        }
    }
    escaped
}
