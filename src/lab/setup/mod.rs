//! An experiment's parameters, and what every experiment makes of them.

mod experiment;
mod filter_spec;
mod filters;
mod limits;
mod progress;
mod reporting;

pub use experiment::Experiment;
pub use filter_spec::{kind_name, parse_filter};
pub use filters::{ALL_KINDS, PolicyConstructor, distinct};
pub use limits::{MIN_MEMTABLE_BYTES, Sizes, check_count};
pub use progress::Stage;
