//! A chart's axes: where a value lies, and which values are labelled.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use super::definition::Axis;
use super::style::text_width;
use crate::lab::report::value::Value;

/// The share of an axis that is left free at each end.
const MARGIN_SHARE: f64 = 0.04;
/// A log scale spans at least this many powers of ten.
const MIN_DECADES: f64 = 0.5;
/// A linear scale takes at most this many steps from zero to its highest value.
const MAX_LINEAR_STEPS: u32 = 11;

/// An axis fitted to its values. A position along it is a number, that number's logarithm, or
/// the index of a category.
#[derive(Clone)]
pub struct Scale {
    is_log: bool,
    /// The distinct texts, in their order. An axis of numbers has none.
    categories: Vec<String>,
    /// The positions that are drawn.
    pub span: Range<f64>,
    ticks: Vec<Tick>,
}

#[derive(Clone)]
struct Tick {
    position: f64,
    label: String,
}

impl Scale {
    pub fn fit(axis: Axis, values: &[&Value]) -> Self {
        let categories = distinct_texts(values);
        if categories.is_empty() {
            Self::of_numbers(axis, values)
        } else {
            Self::of_categories(axis, categories)
        }
    }

    fn of_categories(axis: Axis, categories: Vec<String>) -> Self {
        let mut ticks = Vec::new();
        for (index, name) in categories.iter().enumerate() {
            ticks.push(Tick { position: index as f64, label: name.clone() });
        }

        let span = -0.5..categories.len() as f64 - 0.5;
        Self { is_log: axis.is_log, categories, span, ticks }
    }

    fn of_numbers(axis: Axis, values: &[&Value]) -> Self {
        let is_log = axis.is_log;
        let numbers = values.iter().filter_map(|value| value.number());
        let positions = numbers.filter_map(|number| position_of_number(number, is_log));
        let low = positions.clone().reduce(f64::min).unwrap_or(0.0);
        let high = positions.reduce(f64::max).unwrap_or(1.0);
        let Graduation { span, round_numbers } =
            if is_log { Graduation::log(low, high) } else { Graduation::linear(low, high) };

        let is_rate = values.iter().any(|value| matches!(value, Value::Rate(_)));
        let mut ticks = Vec::new();
        for number in round_numbers {
            let Some(position) = position_of_number(number, is_log) else { continue };
            if span.contains(&position) {
                let label =
                    if is_rate { tick_label(number * 100.0) + "%" } else { tick_label(number) };
                ticks.push(Tick { position, label });
            }
        }
        Self { is_log, categories: Vec::new(), span, ticks }
    }

    pub fn has_categories(&self) -> bool {
        !self.categories.is_empty()
    }

    /// Labels the categories by their rows in the table, if their names would not fit side by side
    /// in so many `pixels`.
    pub fn shorten_labels_to_fit(&mut self, pixels: u32) {
        let needed = text_width(&self.categories) * self.categories.len() as u32;
        if needed > pixels {
            for (index, tick) in self.ticks.iter_mut().enumerate() {
                tick.label = format!("row {}", index + 1);
            }
        }
    }

    /// `None` for what is missing, and for zero on a log scale.
    pub fn position(&self, value: &Value) -> Option<f64> {
        if let Value::Text(text) = value {
            let index = self.categories.iter().position(|name| name == text)?;
            return Some(index as f64);
        }
        position_of_number(value.number()?, self.is_log)
    }
}

fn distinct_texts(values: &[&Value]) -> Vec<String> {
    let mut texts = Vec::new();
    for value in values {
        if let Value::Text(text) = value
            && !texts.contains(text)
        {
            texts.push(text.clone());
        }
    }
    texts
}

fn position_of_number(number: f64, is_log: bool) -> Option<f64> {
    if !is_log {
        return Some(number);
    }
    if number > 0.0 { Some(number.log10()) } else { None }
}

fn tick_label(number: f64) -> String {
    if number >= 1000.0 {
        return Value::Number(number).to_string();
    }
    let digits = format!("{number:.10}");
    digits.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// The span of an axis that shows the positions from `low` to `high`, and the numbers that are
/// worth a tick. Some of those may lie outside the span.
struct Graduation {
    span: Range<f64>,
    round_numbers: Vec<f64>,
}

impl Graduation {
    /// Powers of ten, with steps between them if there are few.
    fn log(low: f64, high: f64) -> Self {
        let decades = high - low;
        let multiples: &[f64] = match decades {
            ..1.0 => &[1.0, 1.5, 2.0, 3.0, 5.0, 7.0],
            ..3.0 => &[1.0, 2.0, 5.0],
            _ => &[1.0],
        };

        let mut round_numbers = Vec::new();
        for exponent in (low.floor() as i32 - 1)..=(high.ceil() as i32) {
            for multiple in multiples {
                round_numbers.push(multiple * 10f64.powi(exponent));
            }
        }

        let margin = (MARGIN_SHARE * decades).max((MIN_DECADES - decades) / 2.0);
        Self { span: low - margin..high + margin, round_numbers }
    }

    /// Equal steps from zero, of 1, 2 or 5 times a power of ten.
    fn linear(low: f64, high: f64) -> Self {
        let high = if high > 0.0 { high } else { 1.0 };
        let power = 10f64.powf(high.log10().floor() - 1.0);
        let is_large_enough = |step: &f64| high / step <= f64::from(MAX_LINEAR_STEPS);
        let small_steps = [power, 2.0 * power, 5.0 * power];
        let step = small_steps.into_iter().find(is_large_enough).unwrap_or(10.0 * power);

        // One more step may fall in the margin.
        let steps = 0..=MAX_LINEAR_STEPS + 1;
        let round_numbers = steps.map(|index| f64::from(index) * step).collect();

        let margin = MARGIN_SHARE * high;
        Self { span: low - margin..high + margin, round_numbers }
    }
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, (first_pixel, last_pixel): (i32, i32)) -> i32 {
        let share = (position - self.span.start) / (self.span.end - self.span.start);
        first_pixel + (share * f64::from(last_pixel - first_pixel)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        // There are no fine grid lines between the ticks.
        if hint.weight().allow_light_points() {
            return Vec::new();
        }
        self.ticks.iter().map(|tick| tick.position).collect()
    }

    fn range(&self) -> Range<f64> {
        self.span.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, position: &f64) -> String {
        match self.ticks.iter().find(|tick| tick.position == *position) {
            Some(tick) => tick.label.clone(),
            None => String::new(),
        }
    }
}
