//! RocksDB's `DBWithTTL` ends each value with the second at which it was written.

use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Result, anyhow};

use crate::input::Record;
use crate::output::{note, quote};

/// RocksDB takes any earlier time for damage: this is when it gained the feature.
const FIRST_SECOND: u32 = 1_368_146_402;

pub enum Timestamps {
    Strip,
    Keep,
    /// Keeps them, and says so afterwards if every value seemed to have one.
    Watch {
        is_possible: bool,
        is_likely: bool,
        now: u64,
    },
}

impl Timestamps {
    pub fn watch() -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        Self::Watch { is_possible: true, is_likely: false, now }
    }

    /// The value as the application saw it.
    pub fn value<'a>(&mut self, record: &Record<'a>) -> Result<&'a [u8]> {
        let split = record
            .value
            .split_last_chunk()
            .filter(|(_, end)| u32::from_le_bytes(**end) >= FIRST_SECOND);
        match self {
            Self::Strip => {
                let lacking = || {
                    anyhow!(
                        "the value of {} ends in no timestamp, so this is no store with TTL; pass --no-ttl in place of any --ttl",
                        quote(record.key)
                    )
                };
                return split.map(|(value, _)| value).ok_or_else(lacking);
            }
            Self::Watch { is_possible, is_likely, now } => {
                *is_possible &=
                    split.is_some_and(|(_, end)| u64::from(u32::from_le_bytes(*end)) <= *now);
                // Four letters can spell a time too.
                *is_likely |= *is_possible && str::from_utf8(record.value).is_err();
            }
            Self::Keep => {}
        }
        Ok(record.value)
    }

    pub fn report(&self, name: &str) {
        match self {
            Self::Strip => note(format_args!(
                "{name}: took the TTL timestamps off the values; the keys will not expire"
            )),
            Self::Watch { is_possible: true, is_likely: true, .. } => note(format_args!(
                "{name}: every value ends in what may be a timestamp; for a store with TTL, pass --ttl"
            )),
            _ => {}
        }
    }
}
