//! `skipstone bench --store URL`.

use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::json;
use skipstone::{Db, Keyspace};

use crate::answer::Answer;
use crate::output::{self, ProgressBar, TextTable, byte_size, count};

/// Looks up `keys` once, with the filters. To do so without them as well would cost the very
/// requests that they avoid, and each is a table that a filter ruled out.
pub fn bench(db: &Db, keyspace: &Keyspace, keys: &[Box<[u8]>], json: bool) -> Result<Answer> {
    ensure!(!keys.is_empty(), "there are no keys to look up");
    let lookups = keys.len() as u64;
    let (progress, opened) = (ProgressBar::new("Looking up", Some(lookups)), db.stats());
    let (start, mut found) = (Instant::now(), 0);
    for key in keys {
        found += u64::from(keyspace.get(key)?.is_some());
        progress.advance(1);
    }
    let (seconds, stats) = (start.elapsed().as_secs_f64(), db.stats());
    drop(progress);
    let requests = stats.remote_requests - opened.remote_requests;
    let bytes = stats.remote_bytes - opened.remote_bytes;
    let avoided = stats.filter_skips + stats.false_positive_cache_hits;
    if json {
        output::print_json(&json!({
            "lookups": lookups,
            "keys_found": found,
            "opening_requests": opened.remote_requests,
            "opening_bytes": opened.remote_bytes,
            "requests": requests,
            "bytes": bytes,
            "requests_avoided": avoided,
            "seconds": seconds,
        }))?;
        return Ok(Answer::Yes);
    }
    let traffic = |requests, bytes| format!("{} for {}", count(requests), byte_size(bytes));
    let mut table = TextTable::default();
    table.row(["lookups", &format!("{} in {seconds:.2} s", count(lookups))]);
    table.row(["keys found", &count(found)]);
    table.row(["requests to open", &traffic(opened.remote_requests, opened.remote_bytes)]);
    table.row(["requests to look up", &traffic(requests, bytes)]);
    table.row(["requests avoided", &count(avoided)]);
    output::print(format_args!("{table}\n\nThe block cache was off."))?;
    Ok(Answer::Yes)
}
