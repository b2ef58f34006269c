//! What work costs by the store's counters and the kernel's, and what theory expects of it.

mod estimate;
mod kernel;
mod measurement;
mod meter;
mod theory;

pub use estimate::Estimate;
pub use kernel::IoCounts;
pub use measurement::Measurement;
pub use meter::{Meter, measure, measure_in};
pub use theory::Expectation;
