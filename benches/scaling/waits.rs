//! Records to write, and how long writing them takes.

use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{Rng, RngExt, SeedableRng};

pub const RECORD_BYTES: usize = 16 + 100;

/// Random keys with values that do not compress.
pub struct Records(SmallRng);

pub struct Record {
    pub key: [u8; 16],
    pub value: [u8; 100],
}

impl Records {
    pub fn new(seed: u64) -> Self {
        Self(SmallRng::seed_from_u64(seed))
    }

    pub fn draw(&mut self) -> Record {
        let mut record = Record { key: self.0.random(), value: [0; 100] };
        self.0.fill_bytes(&mut record.value);
        record
    }
}

#[derive(Default)]
pub struct Waits {
    longest: Duration,
    pub total: Duration,
    pub count: u32,
}

impl Waits {
    pub fn time(&mut self, write: impl FnOnce() -> skipstone::Result<()>) -> skipstone::Result<()> {
        let start = Instant::now();
        write()?;
        let elapsed = start.elapsed();

        self.longest = self.longest.max(elapsed);
        self.total += elapsed;
        self.count += 1;
        Ok(())
    }

    pub fn longest_millis(&self) -> f64 {
        self.longest.as_secs_f64() * 1e3
    }
}
