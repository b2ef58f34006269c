//! A chart's axes: where a value lies, and which values are labelled.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use super::row::Value;

/// The share of an axis that is left free at each end.
const MARGIN: f64 = 0.04;

/// The field that an axis shows. Text is set out evenly, in the order of the rows.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub field: &'static str,
    pub is_log: bool,
}

impl Axis {
    pub const fn linear(field: &'static str) -> Self {
        Self { field, is_log: false }
    }

    pub const fn log(field: &'static str) -> Self {
        Self { field, is_log: true }
    }
}

/// An axis fitted to its values. Places along it are the values, or their logarithms.
#[derive(Clone)]
pub struct Scale {
    is_log: bool,
    pub names: Vec<String>,
    pub span: Range<f64>,
    ticks: Vec<(f64, String)>,
}

impl Scale {
    pub fn fit(axis: Axis, values: &[&Value]) -> Self {
        let (names, ticks) = Default::default();
        let mut scale = Self { is_log: axis.is_log, names, span: 0.0..1.0, ticks };
        for value in values {
            match value {
                Value::Text(name) if !scale.names.contains(name) => scale.names.push(name.clone()),
                _ => {}
            }
        }
        if !scale.names.is_empty() {
            scale.span = -0.5..scale.names.len() as f64 - 0.5;
            scale.ticks = (0..).map(f64::from).zip(scale.names.iter().cloned()).collect();
            return scale;
        }
        let places = || values.iter().filter_map(|value| scale.place(value));
        let (low, high) = (places().reduce(f64::min), places().reduce(f64::max));
        let (low, high) = (low.unwrap_or(0.0), high.unwrap_or(1.0));
        let (span, marks) =
            if axis.is_log { log_marks(low, high) } else { linear_marks(low, high) };
        let is_rate = values.iter().any(|value| matches!(value, Value::Rate(_)));
        let tick = |mark: f64| Some((scale.place(&Value::Number(mark))?, label(mark, is_rate)));
        let ticks = marks.into_iter().filter_map(tick).filter(|tick| span.contains(&tick.0));
        Self { ticks: ticks.collect(), span: span.clone(), ..scale.clone() }
    }

    /// Labels names by their place in the table, for when they do not fit side by side.
    pub fn number_names(&mut self) {
        (1..).zip(&mut self.ticks).for_each(|(row, tick)| tick.1 = format!("row {row}"));
    }

    /// `None` for what is missing, and for zero on a log scale.
    pub fn place(&self, value: &Value) -> Option<f64> {
        if let Value::Text(text) = value {
            return self.names.iter().position(|name| name == text).map(|at| at as f64);
        }
        let number = value.number()?;
        if self.is_log { (number > 0.0).then(|| number.log10()) } else { Some(number) }
    }
}

/// Powers of ten, with steps between them if there are few.
fn log_marks(low: f64, high: f64) -> (Range<f64>, Vec<f64>) {
    let steps: &[f64] = match high - low {
        ..1.0 => &[1.0, 1.5, 2.0, 3.0, 5.0, 7.0],
        ..3.0 => &[1.0, 2.0, 5.0],
        _ => &[1.0],
    };
    let margin = (MARGIN * (high - low)).max((0.5 - (high - low)) / 2.0);
    let powers = low.floor() as i32 - 1..=high.ceil() as i32;
    let marks = powers.flat_map(|power| steps.iter().map(move |step| step * 10f64.powi(power)));
    (low - margin..high + margin, marks.collect())
}

/// Round steps.
fn linear_marks(low: f64, high: f64) -> (Range<f64>, Vec<f64>) {
    let high = if high > 0.0 { high } else { 1.0 };
    let power = 10f64.powf(high.log10().floor() - 1.0);
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|step| step * power);
    let step = steps.find(|step| high / step <= 11.0).unwrap_or(10.0 * power);
    let margin = MARGIN * high;
    (low - margin..high + margin, (0..13).map(|at| f64::from(at) * step).collect())
}

fn label(mark: f64, is_rate: bool) -> String {
    let (number, unit) = if is_rate { (mark * 100.0, "%") } else { (mark, "") };
    if number >= 1000.0 {
        return format!("{}{unit}", Value::Number(number));
    }
    format!("{}{unit}", format!("{number:.10}").trim_end_matches('0').trim_end_matches('.'))
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, place: &f64, (first, last): (i32, i32)) -> i32 {
        let share = (place - self.span.start) / (self.span.end - self.span.start);
        first + (share * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let ticks = self.ticks.iter().map(|tick| tick.0);
        if hint.weight().allow_light_points() { Vec::new() } else { ticks.collect() }
    }

    fn range(&self) -> Range<f64> {
        self.span.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, place: &f64) -> String {
        let tick = self.ticks.iter().find(|tick| tick.0 == *place);
        tick.map(|tick| tick.1.clone()).unwrap_or_default()
    }
}
