//! Which fields a chart shows, and how.

use crate::lab::report::fields::RATE;

pub const RATE_AXIS: Axis = Axis::log(RATE);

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

/// A chart of one field against another. If the rows have an interval and a theory for `y`, those
/// are drawn too.
#[derive(Clone, Debug)]
pub struct Chart {
    pub title: &'static str,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) kind: ChartKind,
    /// Rows that agree in these fields are one series.
    pub(super) series: Vec<&'static str>,
    /// A field that holds a limit which all series share.
    pub(super) bound: Option<&'static str>,
    pub(super) marker: Option<Marker>,
}

#[derive(Clone, Copy, Debug)]
pub enum ChartKind {
    Points,
    /// A bar for each row. The field `remark` follows the figure of every bar but the first.
    Bars {
        remark: &'static str,
    },
}

/// A vertical line.
#[derive(Clone, Copy, Debug)]
pub struct Marker {
    pub x: f64,
    pub name: &'static str,
}

impl Chart {
    /// A chart of points, all in one series.
    pub fn new(title: &'static str, x: Axis, y: Axis) -> Self {
        Self { title, x, y, kind: ChartKind::Points, series: Vec::new(), bound: None, marker: None }
    }

    pub fn series(self, fields: &[&'static str]) -> Self {
        Self { series: fields.to_vec(), ..self }
    }

    pub fn bound(self, field: &'static str) -> Self {
        Self { bound: Some(field), ..self }
    }

    pub fn marker(self, x: f64, name: &'static str) -> Self {
        Self { marker: Some(Marker { x, name }), ..self }
    }

    pub fn bars(self, remark: &'static str) -> Self {
        Self { kind: ChartKind::Bars { remark }, ..self }
    }
}
