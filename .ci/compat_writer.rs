//! Writes a store for `.ci/compat`, which builds this against each release and today's source.
//!
//! Usage: `compat_writer DIR closed|killed`
//!
//! The store has every kind of entry, both in its tables and in its log. The first release has no
//! keyspaces, and no feature `remote`, so that feature says whether to write to any.
#![allow(unexpected_cfgs)]

use std::ops::Range;
use std::time::Duration;

use skipstone::{Db, Options, Result, WriteBatch};

const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, dir, ending] = &arguments[..] else {
        panic!("usage: compat_writer DIR closed|killed");
    };
    let db = Options::default().memtable_bytes(256 << 10).open(dir)?;

    // The rounds overlap, so that newer runs hide entries of older ones.
    for round in 0..5 {
        write_round(&db, round * 1000..round * 1000 + 2000)?;
        db.flush()?;
    }

    // These stay in the log.
    write_round(&db, 3000..3100)?;
    db.put("last", "the last write")?;

    if ending == "killed" {
        // This runs no destructor, and stops any compaction wherever it is.
        std::process::exit(0);
    }
    db.close()
}

fn write_round(db: &Db, numbers: Range<u32>) -> Result<()> {
    let first = numbers.start;
    for number in numbers.clone() {
        let value = format!("value {number} of the round from {first}");
        match number % 10 {
            0 => db.put_with_ttl(key(number), value, CENTURY)?,
            1 => db.put(key(number), "")?,
            _ => db.put(key(number), value)?,
        }
    }

    let mut batch = WriteBatch::new();
    for number in numbers.clone().step_by(7) {
        batch.delete(key(number / 2));
    }
    batch.put(key(first), large_value(first));
    db.write(batch)?;
    db.delete_range(key(first + 20)..key(first + 40))?;

    #[cfg(feature = "remote")]
    write_keyspaces(db, numbers)?;
    Ok(())
}

#[cfg(feature = "remote")]
fn write_keyspaces(db: &Db, numbers: Range<u32>) -> Result<()> {
    let first = numbers.start;
    let users = db.keyspace("users")?;
    for number in numbers.clone().step_by(3) {
        users.put(key(number), format!("user {number} of the round from {first}"))?;
    }
    users.delete_range(key(first + 50)..key(first + 70))?;

    let documents = db.keyspace("documents")?;
    for number in numbers.step_by(200) {
        documents.put(key(number), large_value(first + number))?;
    }
    documents.delete(key(first / 2))
}

fn key(number: u32) -> String {
    format!("key/{number:06}")
}

/// A value of over 4 KiB, which goes to a value file where the release has those.
fn large_value(seed: u32) -> String {
    (0..2000).map(|word| format!("{} ", seed + word * 7919)).collect()
}
