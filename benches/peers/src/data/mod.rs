//! What is written and what reads must give.
//!
//! All of it is made before the clock starts. Stopping the clock to make more would give an
//! engine's background threads time that is not counted.

mod digest;
mod model;
mod pool;
mod records;

pub use digest::Digest;
pub use model::{Model, Probe, SEEK_ENTRIES};
pub use pool::{Pool, hex_keys};
pub use records::{Records, absent_keys};
