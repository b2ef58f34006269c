//! The estimated size of a range of keys.

use std::ops::AddAssign;

/// Live keys, and the bytes that they and their values take. Neither need be whole.
#[derive(Clone, Copy, Debug, Default)]
pub struct SizeEstimate {
    pub keys: f64,
    pub bytes: f64,
}

impl AddAssign for SizeEstimate {
    fn add_assign(&mut self, other: Self) {
        self.keys += other.keys;
        self.bytes += other.bytes;
    }
}
