//! Many keyspaces beside few.

use std::time::Instant;

use skipstone::{Db, Keyspace, Options};

use crate::Result;
use crate::waits::{RECORD_BYTES, Records, Waits};

/// So many overlapping runs make a merge due in every keyspace.
const FLUSHES: usize = 4;
const KEYS_PER_FLUSH: usize = 4;
const STAGES: [&str; 4] = ["create", "write", "settle", "reopen"];

/// Prints what each stage of a store's life costs for each keyspace.
pub fn compare_lives(counts: &[usize]) -> Result<()> {
    let mut first_micros = None;

    for &count in counts {
        let micros = live(count)?;
        let first_micros = first_micros.get_or_insert_with(|| micros.clone());

        print!("{count:>6} keyspaces, µs each:");
        for (at, stage) in STAGES.iter().enumerate() {
            print!("  {stage} {:.1} ({:.2}x)", micros[at], micros[at] / first_micros[at]);
        }
        println!();
    }
    Ok(())
}

/// The microseconds for each keyspace, in each of the stages.
fn live(count: usize) -> Result<Vec<f64>> {
    let dir = tempfile::tempdir()?;
    // With no threads, no stage does any of another's work.
    let options = Options::default().background_threads(0);
    let mut micros = Vec::new();
    let mut start = Instant::now();
    let mut end_stage = || {
        micros.push(start.elapsed().as_secs_f64() * 1e6 / count as f64);
        start = Instant::now();
    };

    let db = options.open(&dir)?;
    let keyspaces = make_keyspaces(&db, count)?;
    end_stage();

    let mut records = Records::new(0);
    for _ in 0..FLUSHES {
        for keyspace in keyspaces.iter().cycle().take(KEYS_PER_FLUSH * count) {
            let record = records.draw();
            keyspace.put(record.key, record.value)?;
        }
        db.flush()?;
    }
    end_stage();

    db.wait_idle()?;
    db.close()?;
    drop(keyspaces);
    end_stage();

    let db = options.open(&dir)?;
    let keyspaces = make_keyspaces(&db, count)?;
    end_stage();

    let mut records = Records::new(0);
    for keyspace in keyspaces.iter().cycle().take(FLUSHES * KEYS_PER_FLUSH * count) {
        let record = records.draw();
        assert_eq!(keyspace.get(record.key)?.as_deref(), Some(&record.value[..]));
    }
    Ok(micros)
}

/// Prints the speed and the longest wait of puts that go to 1,000 keyspaces in turn, beside one.
pub fn write_evenly() -> Result<()> {
    struct Case {
        memtable_kib: usize,
        megabytes: usize,
    }
    let cases = [
        Case { memtable_kib: 16, megabytes: 3 },
        Case { memtable_kib: 1 << 10, megabytes: 26 },
        Case { memtable_kib: 64 << 10, megabytes: 800 },
    ];

    for Case { memtable_kib, megabytes } in cases {
        let options = Options::default().memtable_bytes(memtable_kib << 10);
        let puts = megabytes * 1_000_000 / RECORD_BYTES;
        let one = put_evenly(&options, 1, puts)?;
        let many = put_evenly(&options, 1000, puts)?;

        println!(
            "{megabytes} MB, memtable of {memtable_kib} KiB: longest put {:.0} ms in 1,000 keyspaces \
             and {:.0} ms in one; {:.1} µs a put, {:.3} times as fast",
            many.longest_millis(),
            one.longest_millis(),
            many.total.as_secs_f64() * 1e6 / f64::from(many.count),
            one.total.div_duration_f64(many.total),
        );
    }
    Ok(())
}

fn put_evenly(options: &Options, keyspaces: usize, puts: usize) -> Result<Waits> {
    let dir = tempfile::tempdir()?;
    let db = options.open(&dir)?;
    let mut records = Records::new(0);
    let mut waits = Waits::default();

    for keyspace in make_keyspaces(&db, keyspaces)?.iter().cycle().take(puts) {
        let record = records.draw();
        waits.time(|| keyspace.put(record.key, record.value))?;
    }
    Ok(waits)
}

fn make_keyspaces(db: &Db, count: usize) -> skipstone::Result<Vec<Keyspace>> {
    (0..count).map(|number| db.keyspace(format!("keyspace {number}"))).collect()
}
