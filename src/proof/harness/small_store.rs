//! A store that is small enough to be damaged at every byte, and still has every kind of file.

use std::time::Duration;

use bytes::Bytes;

use super::contents::{Entries, entries};
use super::stores::{STORE, options};
use crate::fs::memory::{Disk, MemoryFs};
use crate::{Db, FilterPolicy, PrefixRule, WriteBatch};

pub const KEY_COUNT: usize = 30;

/// Two keys make a row.
pub fn key(number: usize) -> Bytes {
    format!("{:02}/{}", number / 2, number % 2).into()
}

/// A closed store, and its entries. It has a table of each filter kind and a log, which overwrite
/// one another.
pub fn small_store() -> (Disk, Entries) {
    let fs = MemoryFs::default();
    let ribbon = FilterPolicy::ribbon(6.0).prefix_rule(PrefixRule::Delimiter(b'/'));
    let policies =
        [FilterPolicy::bloom(10.0).range_filter(10.0), ribbon, FilterPolicy::classic(10.0), ribbon];

    let mut expected = Vec::new();
    for (round, policy) in (1..).zip(policies) {
        // The second table has its values in a file of their own.
        let large_value_bytes = if round == 2 { 200 } else { usize::MAX };
        let options = options(&fs).memtable_bytes(1 << 20).filter(policy);
        let db = options.large_value_bytes(large_value_bytes).open(STORE).unwrap();

        write_round(&db, round);
        if round < policies.len() {
            db.flush().unwrap();
        }
        expected = entries(&db);
    }
    (fs.disk(), expected)
}

fn write_round(db: &Db, round: usize) {
    // Long values that compress give a table several blocks in few bytes.
    for number in (0..KEY_COUNT).step_by(round * round) {
        db.put(key(number), vec![(round * 40 + number) as u8; 400 / round]).unwrap();
    }

    let mut batch = WriteBatch::new();
    batch.delete(key(round * 5));
    batch.delete_range(key(round * 6)..key(round * 6 + 2));
    batch.put_with_ttl(key(round), "lasting", Duration::from_secs(1 << 33));
    db.write_sync(batch).unwrap();
}
