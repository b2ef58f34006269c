//! One model of an experiment's results, from which every format is made.

mod bars;
mod chart;
mod html;
mod machine;
mod row;
mod scale;
mod series;
mod style;
mod text;
pub(super) mod words;

use serde_json::json;

pub(super) use chart::Chart;
pub(super) use row::{Row, Value};
pub(super) use scale::Axis;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The results of an [`Experiment`](super::Experiment): rows of named figures, with the
/// parameters, the version and the hardware that gave them. `docs/lab.md` lists the names.
///
/// It displays as `skipstone bench` prints it. That text is for people, and may change.
#[derive(Clone, Debug)]
pub struct Report {
    experiment: String,
    title: String,
    conclusion: String,
    parameters: Row,
    hardware: Row,
    rows: Vec<Row>,
    views: Vec<View>,
    notes: Vec<String>,
}

/// A chart, and the fields of the table that goes with it.
#[derive(Clone, Debug)]
struct View {
    chart: Chart,
    columns: Vec<&'static str>,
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
        self.set(name, text);
    }

    /// Three lines: the title, the parameters, and the version and hardware.
    pub fn heading(&self) -> Vec<String> {
        let hardware = format!("skipstone {VERSION}, {}", in_words(&self.hardware));
        vec![self.title.clone(), in_words(&self.parameters), hardware]
    }

    /// The main figures as text. Each table is a row of column names, and then rows of cells.
    pub fn tables(&self) -> Vec<Vec<Vec<String>>> {
        self.views.iter().map(|view| self.table(view)).collect()
    }

    /// Sentences to print below the tables.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// One object, with the rows under `runs`.
    pub fn to_json(&self) -> String {
        let report = json!({
            "experiment": self.experiment,
            "version": VERSION,
            "conclusion": self.conclusion,
            "parameters": self.parameters.to_json(),
            "hardware": self.hardware.to_json(),
            "runs": self.rows.iter().map(Row::to_json).collect::<Vec<_>>(),
            "notes": self.notes,
        });
        format!("{report:#}\n")
    }

    /// A header and a line for each row. Every line ends with the parameters and the hardware,
    /// so that the lines of several reports can be put in one file.
    pub fn to_csv(&self) -> String {
        let mut context =
            Row::default().with("experiment", &*self.experiment).with("version", VERSION);
        for (group, fields) in [("parameter", &self.parameters), ("hardware", &self.hardware)] {
            for (name, value) in &fields.0 {
                context.set(&format!("{group}_{name}"), value.clone());
            }
        }
        let lines = self.rows.iter().map(|row| row.0.iter().chain(&context.0));
        let header = lines.clone().take(1).map(|line| line.map(|cell| cell.0.clone()).collect());
        let cells = lines.map(|line| line.map(|cell| csv_cell(&cell.1)).collect::<Vec<_>>());
        let mut writer = csv::Writer::from_writer(Vec::new());
        for record in header.chain(cells) {
            writer.write_record(record).expect("all rows have the same fields");
        }
        let bytes = writer.into_inner().expect("writing to memory cannot fail");
        String::from_utf8_lossy(&bytes).into()
    }

    /// A page that needs no other file and no script, with each chart above its numbers.
    pub fn to_html(&self) -> String {
        html::page(self)
    }

    /// The first chart alone.
    pub fn to_svg(&self) -> String {
        self.views[0].chart.draw(&self.rows)
    }

    pub(super) const RATE_COLUMNS: [&str; 4] = [
        "false_positive_rate",
        "false_positive_rate_low",
        "false_positive_rate_high",
        "expected_false_positive_rate",
    ];

    pub(super) fn new(experiment: &str, title: &str, parameters: Row) -> Self {
        let (experiment, title, hardware) = (experiment.into(), title.into(), machine::describe());
        let (conclusion, rows, views, notes) = Default::default();
        Self { experiment, title, conclusion, parameters, hardware, rows, views, notes }
    }

    pub(super) fn set(&mut self, parameter: &str, value: impl Into<Value>) {
        self.parameters.set(parameter, value);
    }

    /// Drops a parameter that plays no part in this experiment.
    pub(super) fn forget(&mut self, parameter: &str) {
        self.parameters.0.retain(|(name, _)| name != parameter);
    }

    pub(super) fn add(&mut self, row: Row) {
        self.rows.push(row);
    }

    pub(super) fn show(&mut self, chart: Chart, columns: &[&'static str]) {
        self.views.push(View { chart, columns: columns.into() });
    }

    pub(super) fn conclude(&mut self, sentence: String) {
        self.conclusion = sentence;
    }

    /// Adds a note, unless it has been made already.
    pub(super) fn note(&mut self, sentence: impl Into<String>) {
        let sentence = sentence.into();
        if !self.notes.contains(&sentence) {
            self.notes.push(sentence);
        }
    }

    pub(super) fn all_rows(&self) -> Vec<&Row> {
        self.rows.iter().collect()
    }

    /// The rows that have all of these `settings`.
    pub(super) fn rows_at(&self, settings: &[(&str, Value)]) -> Vec<&Row> {
        let matches = |row: &&Row| settings.iter().all(|(field, value)| row.get(field) == value);
        self.rows.iter().filter(matches).collect()
    }

    /// Whether a field's column is set to the left.
    fn is_text(&self, field: &str) -> bool {
        matches!(self.rows[0].get(field), Value::Text(_) | Value::Flag(_))
    }

    fn table(&self, view: &View) -> Vec<Vec<String>> {
        let header = view.columns.iter().map(|field| row::heading(field)).collect();
        let cells = |row: &Row| view.columns.iter().map(|at| row.get(at).to_string()).collect();
        [header].into_iter().chain(self.rows.iter().map(cells)).collect()
    }
}

fn in_words(fields: &Row) -> String {
    let known = fields.0.iter().filter(|(_, value)| *value != Value::Missing);
    let pairs = known.map(|(name, value)| format!("{}: {value}", row::heading(name)));
    pairs.collect::<Vec<_>>().join("; ")
}

fn csv_cell(value: &Value) -> String {
    match value {
        Value::Missing => String::new(),
        // A spreadsheet would take it for a formula.
        Value::Text(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
            format!("'{}", without_controls(text))
        }
        Value::Text(text) => without_controls(text),
        Value::List(_) => value.to_string(),
        _ => value.to_json().to_string(),
    }
}

fn without_controls(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
