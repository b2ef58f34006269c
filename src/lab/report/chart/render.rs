//! Makes a chart's picture and its caption.

use super::definition::{Chart, ChartKind};
use super::{bars, points};
use crate::lab::report::fields::EstimateFields;
use crate::lab::report::row::Row;

pub fn to_svg(chart: &Chart, rows: &[Row]) -> String {
    let mut svg = String::new();
    let drawn = match chart.kind {
        ChartKind::Points => points::draw(chart, rows, &mut svg),
        ChartKind::Bars { remark } => bars::draw(chart, remark, rows, &mut svg),
    };
    drawn.expect("drawing into a string cannot fail");
    svg
}

/// How to read the chart.
pub fn caption(chart: &Chart, rows: &[Row]) -> String {
    let mut sentences = Vec::new();
    if matches!(chart.kind, ChartKind::Bars { .. }) {
        sentences.push("What a filter avoided is a share of the first bar.");
    }

    let interval_start = EstimateFields::of(chart.y.field).low;
    if rows.iter().any(|row| row.has(&interval_start)) {
        sentences.push("A vertical bar on a point is its 95% confidence interval.");
    }

    let has_zero = rows.iter().any(|row| row.number(chart.y.field) == 0.0);
    if chart.y.is_log && has_zero {
        sentences.push("A log scale has no zero, so some points are missing.");
    }
    sentences.join(" ")
}
