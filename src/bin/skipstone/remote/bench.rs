//! `skipstone bench --store URL`.

use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use skipstone::{Db, Keyspace};

use crate::answer::Answer;
use crate::output::{self, ProgressBar, TextTable, byte_size, count};

/// Requests to the object store, and the bytes that they brought.
struct Traffic {
    requests: u64,
    bytes: u64,
}

struct Measurement {
    lookups: u64,
    keys_found: u64,
    seconds: f64,
    opening: Traffic,
    looking_up: Traffic,
    requests_avoided: u64,
}

/// Looks up `keys` once, with the filters. To do so without them as well would cost the very
/// requests that they avoid, and each is a table that a filter ruled out.
pub fn bench(db: &Db, keyspace: &Keyspace, keys: &[Box<[u8]>], json: bool) -> Result<Answer> {
    ensure!(!keys.is_empty(), "there are no keys to look up");
    let measurement = measure(db, keyspace, keys)?;
    if json {
        output::print_json(&measurement.to_json())?;
    } else {
        output::print(format_args!("{}\n\nThe block cache was off.", measurement.to_table()))?;
    }
    Ok(Answer::Yes)
}

fn measure(db: &Db, keyspace: &Keyspace, keys: &[Box<[u8]>]) -> Result<Measurement> {
    let lookups = keys.len() as u64;
    let progress = ProgressBar::new("Looking up", Some(lookups));
    let before = db.stats();

    let start = Instant::now();
    let mut keys_found = 0;
    for key in keys {
        if keyspace.get(key)?.is_some() {
            keys_found += 1;
        }
        progress.advance(1);
    }
    let seconds = start.elapsed().as_secs_f64();

    let after = db.stats();
    Ok(Measurement {
        lookups,
        keys_found,
        seconds,
        opening: Traffic { requests: before.remote_requests, bytes: before.remote_bytes },
        looking_up: Traffic {
            requests: after.remote_requests - before.remote_requests,
            bytes: after.remote_bytes - before.remote_bytes,
        },
        requests_avoided: after.filter_skips + after.false_positive_cache_hits,
    })
}

impl Measurement {
    fn to_json(&self) -> Value {
        json!({
            "lookups": self.lookups,
            "keys_found": self.keys_found,
            "opening_requests": self.opening.requests,
            "opening_bytes": self.opening.bytes,
            "requests": self.looking_up.requests,
            "bytes": self.looking_up.bytes,
            "requests_avoided": self.requests_avoided,
            "seconds": self.seconds,
        })
    }

    fn to_table(&self) -> TextTable {
        let mut table = TextTable::default();
        table.row(["lookups", &format!("{} in {:.2} s", count(self.lookups), self.seconds)]);
        table.row(["keys found", &count(self.keys_found)]);
        table.row(["requests to open", &self.opening.describe()]);
        table.row(["requests to look up", &self.looking_up.describe()]);
        table.row(["requests avoided", &count(self.requests_avoided)]);
        table
    }
}

impl Traffic {
    fn describe(&self) -> String {
        format!("{} for {}", count(self.requests), byte_size(self.bytes))
    }
}
