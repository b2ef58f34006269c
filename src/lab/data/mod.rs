//! Seeded keys and values, and the distributions that choose among them.

mod chooser;
mod keys;
mod values;
mod zipf;

pub use chooser::{Chooser, Random, check_fraction};
pub use keys::{Key, Keys, hex_key};
pub use values::{fill_value, is_value};
pub use zipf::ZipfRanks;
