//! What a report holds, and how an experiment fills it in.

use super::chart::{self, Chart};
use super::fields::heading;
use super::hardware;
use super::row::Row;
use super::value::Value;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The results of an [`Experiment`](crate::lab::Experiment): rows of named figures, with the
/// parameters, the version and the hardware that gave them. `docs/lab.md` lists the names.
///
/// It displays as `skipstone bench` prints it. That text is for people, and may change.
#[derive(Clone, Debug)]
pub struct Report {
    pub(super) experiment: String,
    pub(super) title: String,
    pub(super) conclusion: String,
    pub(super) parameters: Row,
    pub(super) hardware: Row,
    /// A finished report has at least one row, and all its rows have the same fields.
    pub(super) rows: Vec<Row>,
    /// A finished report has at least one.
    pub(super) figures: Vec<Figure>,
    pub(super) notes: Vec<String>,
}

/// A chart, and the fields of the table that goes with it.
#[derive(Clone, Debug)]
pub struct Figure {
    pub chart: Chart,
    pub columns: Vec<&'static str>,
}

impl Report {
    /// The figure named `field` of each row, with NaN where a row has no such number.
    pub fn numbers(&self, field: &str) -> Vec<f64> {
        self.rows.iter().map(|row| row.number(field)).collect()
    }

    /// The result in one sentence.
    pub fn conclusion(&self) -> &str {
        &self.conclusion
    }

    /// Records a parameter that the experiment cannot know, such as where its keys came from.
    pub fn record(&mut self, name: &str, text: &str) {
        self.set_parameter(name, text);
    }

    /// Three lines: the title, the parameters, and the version and hardware.
    pub fn heading(&self) -> Vec<String> {
        let hardware = format!("skipstone {VERSION}, {}", as_one_line(&self.hardware));
        vec![self.title.clone(), as_one_line(&self.parameters), hardware]
    }

    /// The main figures as text. Each table is a row of column names, and then rows of cells.
    pub fn tables(&self) -> Vec<Vec<Vec<String>>> {
        self.figures.iter().map(|figure| self.table(figure)).collect()
    }

    /// Sentences to print below the tables.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The first chart alone.
    pub fn to_svg(&self) -> String {
        chart::to_svg(&self.figures[0].chart, &self.rows)
    }

    pub(crate) fn new(experiment: &str, title: &str, parameters: Row) -> Self {
        Self {
            experiment: experiment.into(),
            title: title.into(),
            conclusion: String::new(),
            parameters,
            hardware: hardware::describe(),
            rows: Vec::new(),
            figures: Vec::new(),
            notes: Vec::new(),
        }
    }

    pub(crate) fn set_parameter(&mut self, name: &str, value: impl Into<Value>) {
        self.parameters.set(name, value);
    }

    /// Drops a parameter that plays no part in this experiment.
    pub(crate) fn remove_parameter(&mut self, name: &str) {
        self.parameters.remove(name);
    }

    pub(crate) fn add_row(&mut self, row: Row) {
        self.rows.push(row);
    }

    /// Adds a chart of the rows, with a table of these `columns`.
    pub(crate) fn add_figure(&mut self, chart: Chart, columns: Vec<&'static str>) {
        self.figures.push(Figure { chart, columns });
    }

    pub(crate) fn set_conclusion(&mut self, sentence: String) {
        self.conclusion = sentence;
    }

    /// Adds a note, unless it has been made already.
    pub(crate) fn add_note(&mut self, sentence: impl Into<String>) {
        let sentence = sentence.into();
        if !self.notes.contains(&sentence) {
            self.notes.push(sentence);
        }
    }

    pub(crate) fn all_rows(&self) -> Vec<&Row> {
        self.rows.iter().collect()
    }

    /// The rows in which each of the named fields has the value beside it.
    pub(crate) fn rows_where(&self, conditions: &[(&str, Value)]) -> Vec<&Row> {
        let mut rows = self.all_rows();
        for (field, value) in conditions {
            rows.retain(|row| row.get(field) == value);
        }
        rows
    }

    /// Whether a field holds words, so that its column is set to the left.
    pub(super) fn is_text(&self, field: &str) -> bool {
        matches!(self.rows[0].get(field), Value::Text(_) | Value::Flag(_))
    }

    /// A figure's table: the headings, and then the cells of each row.
    pub(super) fn table(&self, figure: &Figure) -> Vec<Vec<String>> {
        let columns = &figure.columns;
        let mut table = vec![columns.iter().map(|field| heading(field)).collect()];
        for row in &self.rows {
            table.push(columns.iter().map(|field| row.get(field).to_string()).collect());
        }
        table
    }
}

/// Such as `keys: 1,000; seed: 1`, without what is missing.
fn as_one_line(row: &Row) -> String {
    let mut parts = Vec::new();
    for field in row.fields() {
        if field.value != Value::Missing {
            parts.push(format!("{}: {}", heading(&field.name), field.value));
        }
    }
    parts.join("; ")
}
