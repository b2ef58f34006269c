//! The stores that experiments measure: what they hold, how they are built, and lookups in them.

mod checks;
mod dataset;
mod fixture;
mod layout;
mod lookups;
mod options;

pub use checks::{check_none_found, check_value, ensure};
pub use dataset::{DEFAULT_VALUE_BYTES, Dataset, MEMTABLES_PER_STORE};
pub use fixture::{Fixture, temp_dir_in};
pub use layout::Layout;
pub use lookups::ROUND_LOOKUPS;
