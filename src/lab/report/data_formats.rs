//! A report as JSON and as CSV, with every field and all its digits.

use serde_json::json;

use super::model::{Report, VERSION};
use super::row::Row;
use super::value::{Value, without_controls};

/// A spreadsheet takes a cell that starts with one of these for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

impl Report {
    /// One object, with the rows under `runs`.
    pub fn to_json(&self) -> String {
        let runs: Vec<_> = self.rows.iter().map(Row::to_json).collect();
        let report = json!({
            "experiment": self.experiment,
            "version": VERSION,
            "conclusion": self.conclusion,
            "parameters": self.parameters.to_json(),
            "hardware": self.hardware.to_json(),
            "runs": runs,
            "notes": self.notes,
        });
        format!("{report:#}\n")
    }

    /// A header and a line for each row. Every line ends with the parameters and the hardware,
    /// so that the lines of several reports can be put in one file.
    pub fn to_csv(&self) -> String {
        let common = common_fields(self);
        let mut writer = csv::Writer::from_writer(Vec::new());

        for (index, row) in self.rows.iter().enumerate() {
            let fields = row.fields().iter().chain(common.fields());
            if index == 0 {
                let names = fields.clone().map(|field| &field.name);
                writer.write_record(names).expect("writing to memory cannot fail");
            }
            let cells = fields.map(|field| csv_cell(&field.value));
            writer.write_record(cells).expect("all rows have the same fields");
        }

        let bytes = writer.into_inner().expect("writing to memory cannot fail");
        String::from_utf8_lossy(&bytes).into()
    }
}

/// The fields that end every line of the CSV.
fn common_fields(report: &Report) -> Row {
    let mut common = Row::default();
    common.set("experiment", report.experiment.as_str());
    common.set("version", VERSION);
    for field in report.parameters.fields() {
        common.set(&format!("parameter_{}", field.name), field.value.clone());
    }
    for field in report.hardware.fields() {
        common.set(&format!("hardware_{}", field.name), field.value.clone());
    }
    common
}

fn csv_cell(value: &Value) -> String {
    match value {
        Value::Missing => String::new(),
        Value::Text(text) if text.starts_with(FORMULA_STARTS) => {
            format!("'{}", without_controls(text))
        }
        Value::Text(text) => without_controls(text),
        Value::List(_) => value.to_string(),
        _ => value.to_json().to_string(),
    }
}
