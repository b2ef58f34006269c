//! A report's rows as an SVG chart.

mod bars;
mod definition;
mod legend;
mod points;
mod render;
mod scale;
mod series;
mod style;

pub use definition::{Axis, Chart, RATE_AXIS};
pub use render::{caption, to_svg};
