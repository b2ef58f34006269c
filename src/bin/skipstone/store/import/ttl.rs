//! RocksDB's `DBWithTTL` ends each value with the second at which it was written.

use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Result, bail};

use crate::input::Record;
use crate::output::{note, quote};

/// RocksDB takes any earlier time for damage: this is when it gained the feature.
const FIRST_SECOND: u32 = 1_368_146_402;

/// What to do with the timestamps that values from RocksDB may end in.
pub enum Timestamps {
    /// Every value has one, and loses it.
    Strip,
    /// The values stay whole.
    Keep,
    /// The values stay whole, and the user is told if every one seemed to have a timestamp.
    Detect(TtlEvidence),
}

impl Timestamps {
    /// Starts out with no evidence either way.
    pub fn detect() -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        Self::Detect(TtlEvidence { now, all_end_in_past_time: true, any_is_binary: false })
    }

    /// The record's value as the application saw it.
    pub fn value_of<'a>(&mut self, record: &Record<'a>) -> Result<&'a [u8]> {
        match self {
            Self::Strip => strip(record),
            Self::Keep => Ok(record.value),
            Self::Detect(evidence) => {
                evidence.add(record.value);
                Ok(record.value)
            }
        }
    }

    /// Tells the user what was done, or maybe should have been, with the input called `name`.
    pub fn report(&self, name: &str) {
        match self {
            Self::Strip => note(format_args!(
                "{name}: took the TTL timestamps off the values; the keys will not expire"
            )),
            Self::Detect(evidence) if evidence.suggests_ttl() => note(format_args!(
                "{name}: every value ends in what may be a timestamp; for a store with TTL, \
                 pass --ttl"
            )),
            Self::Detect(_) | Self::Keep => {}
        }
    }
}

/// What the values so far say about whether their store has TTL.
pub struct TtlEvidence {
    /// In seconds since 1970.
    now: u64,
    all_end_in_past_time: bool,
    /// Four letters can spell a time too, so text alone proves nothing.
    any_is_binary: bool,
}

impl TtlEvidence {
    fn add(&mut self, value: &[u8]) {
        let ends_in_past_time =
            StampedValue::parse(value).is_some_and(|stamped| u64::from(stamped.second) <= self.now);
        if !ends_in_past_time {
            self.all_end_in_past_time = false;
        }
        if self.all_end_in_past_time && str::from_utf8(value).is_err() {
            self.any_is_binary = true;
        }
    }

    fn suggests_ttl(&self) -> bool {
        self.all_end_in_past_time && self.any_is_binary
    }
}

struct StampedValue<'a> {
    value: &'a [u8],
    second: u32,
}

impl<'a> StampedValue<'a> {
    /// `None` if the last four bytes cannot be a timestamp.
    fn parse(stored: &'a [u8]) -> Option<Self> {
        let (value, timestamp) = stored.split_last_chunk()?;
        let second = u32::from_le_bytes(*timestamp);
        if second < FIRST_SECOND {
            return None;
        }
        Some(Self { value, second })
    }
}

fn strip<'a>(record: &Record<'a>) -> Result<&'a [u8]> {
    let Some(stamped) = StampedValue::parse(record.value) else {
        bail!(
            "the value of {} ends in no timestamp, so this is no store with TTL; pass --no-ttl in \
             place of any --ttl",
            quote(record.key)
        );
    };
    Ok(stamped.value)
}
