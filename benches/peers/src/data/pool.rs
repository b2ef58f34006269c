//! Values of any size as windows on one buffer, so that gigabytes of them take no time to make and
//! no memory to keep.

use anyhow::Result;
use skipstone::lab::{Keys, fill_value};

use super::records::Records;
use crate::engine::Entry;

/// Far more than a compressor sees at once, so that it gains nothing from windows that overlap.
const POOL_BYTES: usize = 8 << 20;
/// A prime near the golden section of the pool, which sets successive windows far apart.
const STRIDE: u64 = 5_184_433;
/// No record is shorter, so this tells how many fill the pool.
const MIN_RECORD_BYTES: u64 = 150;

pub struct Pool {
    bytes: Vec<u8>,
}

impl Pool {
    pub fn incompressible(seed: u64) -> Self {
        let mut bytes = vec![0; POOL_BYTES];
        fill_value(seed.to_le_bytes(), &mut bytes);
        Self { bytes }
    }

    /// The JSON of records, one after another.
    pub fn json(seed: u64) -> Result<Self> {
        let records = Records::distinct(POOL_BYTES as u64 / MIN_RECORD_BYTES, seed)?;
        let bytes = records.entries().into_iter().flat_map(|(_, value)| value);
        Ok(Self { bytes: bytes.copied().take(POOL_BYTES).collect() })
    }

    /// The `number`-th window of `size` bytes.
    #[inline]
    pub fn value(&self, number: u64, size: usize) -> &[u8] {
        let start = number * STRIDE % (self.bytes.len() - size) as u64;
        &self.bytes[start as usize..][..size]
    }

    /// Gives each key a value of `size` bytes.
    pub fn entries<'a>(&'a self, keys: &'a [impl AsRef<[u8]>], size: usize) -> Vec<Entry<'a>> {
        keys.iter().zip(0..).map(|(key, number)| (key.as_ref(), self.value(number, size))).collect()
    }
}

/// Different keys of 16 hex digits, in random order.
pub fn hex_keys(count: u64, seed: u64) -> Vec<[u8; 16]> {
    let keys = Keys::new(seed);
    (0..count).map(|number| keys.present(number)).collect()
}
