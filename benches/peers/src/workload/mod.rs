//! The parts of the benchmark: what every engine is asked to do, and whom we are compared with.

mod keyspaces;
mod list;
mod long_keys;
mod part;
mod reads;
#[cfg(feature = "slatedb")]
mod remote;
mod shapes;
mod values;
mod writes;

pub use list::SHAPES;
pub use part::{Contest, Part, Work};
