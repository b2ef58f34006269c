//! An experiment's results, and the formats that they are written in.
//!
//! Experiments fill in the one model in `model.rs`, and every format is made from that.

mod chart;
mod data_formats;
mod fields;
mod hardware;
mod html;
mod model;
pub mod phrases;
mod row;
mod text;
mod value;

pub use chart::{Axis, Chart, RATE_AXIS};
pub use fields::{RATE, RATE_COLUMNS};
pub use model::Report;
pub use row::Row;
pub use value::Value;
