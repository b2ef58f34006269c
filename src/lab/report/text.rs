//! A report as text for a terminal.

use std::fmt::{self, Display};

use super::{Report, View};

const WIDTH: usize = 80;
const GAP: &str = "  ";

/// The conclusion, the tables, the notes and the parameters, in 80 columns.
impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts = vec![wrap(&self.conclusion, " ", WIDTH)];
        parts.extend(self.views.iter().map(|view| table(self, view)));
        parts.push(self.notes.iter().flat_map(|note| wrap(note, " ", WIDTH)).collect());
        let context = self.heading().into_iter().skip(1).flat_map(|list| wrap(&list, "; ", WIDTH));
        parts.push(context.flat_map(|line| wrap(&line, " ", WIDTH)).collect());
        parts.retain(|lines| !lines.is_empty());
        f.write_str(&parts.iter().map(|lines| lines.join("\n")).collect::<Vec<_>>().join("\n\n"))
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
        widest(self.heading.iter().chain(&self.cells))
    }

    /// Breaks the heading into lines of `width`, but no narrower than the cells or its words.
    fn stack_heading(&mut self, width: usize) {
        let heading = self.heading.join(" ");
        let words = wrap(&heading, " ", 0);
        self.heading = wrap(&heading, " ", widest(words.iter().chain(&self.cells)).max(width));
    }

    fn pad(&self, text: &str) -> String {
        let width = self.width();
        if self.is_text { format!("{text:<width$}") } else { format!("{text:>width$}") }
    }
}

/// A table that is too wide first has its headings stacked. If that is not enough, the names in
/// its first column get lines of their own.
fn table(report: &Report, view: &View) -> Vec<String> {
    let rows = report.table(view);
    let column = |(at, field): (usize, &&str)| Column {
        heading: vec![rows[0][at].clone()],
        cells: rows[1..].iter().map(|row| escape(&row[at])).collect(),
        is_text: report.is_text(field),
    };
    let mut columns: Vec<_> = view.columns.iter().enumerate().map(column).collect();
    let is_too_wide = |columns: &[Column]| {
        columns.iter().map(|column| column.width() + GAP.len()).sum::<usize>() > WIDTH + GAP.len()
    };
    // Whether it fits, once the headings are stacked as little as that takes.
    let fit = |columns: &mut [Column]| {
        (0..WIDTH).rev().any(|width| {
            columns.iter_mut().for_each(|column| column.stack_heading(width));
            !is_too_wide(columns)
        })
    };
    let names = (!fit(&mut columns)).then(|| columns.remove(0).cells);
    if names.is_some() {
        // An empty column sets the rows in from their names.
        let cells = vec![String::new(); report.rows.len()];
        columns.insert(0, Column { heading: Vec::new(), cells, is_text: true });
        fit(&mut columns);
    }

    let line = |cell: &dyn Fn(&Column) -> &str| {
        let cells: Vec<_> = columns.iter().map(|column| column.pad(cell(column))).collect();
        cells.join(GAP).trim_end().to_owned()
    };
    let mut lines = vec![view.chart.title.to_owned()];
    let height = columns.iter().map(|column| column.heading.len()).max().unwrap_or(0);
    for above in (0..height).rev() {
        lines.push(line(&|column| column.heading.iter().nth_back(above).map_or("", |text| text)));
    }
    for at in 0..report.rows.len() {
        let new_names = names.iter().filter(|names| at == 0 || names[at] != names[at - 1]);
        lines.extend(new_names.map(|names| names[at].clone()));
        lines.push(line(&|column| &column.cells[at]));
    }
    lines
}

/// Breaks `text` only after a `separator`, so what lies between two may be wider than `width`.
fn wrap(text: &str, separator: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for piece in escape(text).split_inclusive(separator) {
        match lines.last_mut() {
            Some(line) if line.chars().chain(piece.trim_end().chars()).count() <= width => {
                *line += piece;
            }
            _ => lines.push(piece.into()),
        }
    }
    lines.iter().map(|line| line.trim_end().into()).collect()
}

fn widest<'a>(texts: impl Iterator<Item = &'a String>) -> usize {
    texts.map(|text| text.chars().count()).max().unwrap_or(0)
}

/// Control characters would act on the terminal.
fn escape(text: &str) -> String {
    let spell = |character: char| match character.is_control() {
        true => character.to_string().as_bytes().escape_ascii().to_string(),
        false => character.into(),
    };
    text.chars().map(spell).collect()
}
