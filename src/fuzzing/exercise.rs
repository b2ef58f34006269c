//! Uses a fuzzed file in every way that a user can. What the calls return does not matter.

use super::samples::{STORE, options};
use crate::filter::Filter;
use crate::fs::memory::{Disk, MemoryFs};
use crate::{Db, Result};

const KEYS: [&str; 5] = ["", "a/1", "b/17", "c/", "zz"];

pub fn use_store(disk: Disk) -> Result<()> {
    let options = options(&MemoryFs::new(disk));
    let _ = options.verify(STORE);
    let _ = options.repair(STORE, "/repaired");

    let db = options.open(STORE)?;
    for filter_cap in [1 << 20, 200] {
        let _ = db.get_many(&KEYS);
        let _ = db.set_filter_memory_bytes(filter_cap);
        for key in KEYS {
            let _ = db.get(key);
            let _ = db.prefix(key).next_back();
        }
    }
    scan_and_describe(&db)?;

    db.put("b/3", "new")?;
    db.wait_idle()?;
    db.compact()
}

fn scan_and_describe(db: &Db) -> Result<()> {
    db.iter().for_each(drop);
    db.iter().rev().for_each(drop);
    db.iter().keys().for_each(drop);
    for name in db.keyspace_names() {
        db.keyspace(name)?.iter().for_each(drop);
    }

    let _ = db.tables();
    let _ = db.stats();
    let _ = db.estimate_keys();
    let _ = db.estimate_bytes("a".."c");
    Ok(())
}

pub fn use_filter(bytes: &[u8]) -> Result<()> {
    let mut filter = Filter::from_bytes(bytes)?;
    for key in KEYS {
        filter.insert(key);
        assert!(filter.contains(key));
    }
    let _ = filter.summary();
    filter.merge(&Filter::from_bytes(bytes)?)
}
