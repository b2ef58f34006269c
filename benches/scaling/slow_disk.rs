//! A load in batches on a simulated disk of 125 MB/s, beside another thread's small puts.
//!
//! This program defines `pwrite64` and `fdatasync` itself, so the standard library calls these in
//! place of the C library's. They make the system call, and then wait for the simulated disk.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::ffi::{c_int, c_void};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use skipstone::{Db, WriteBatch};

use crate::Result;
use crate::waits::{RECORD_BYTES, Records, Waits};

const DISK_BYTES_PER_SECOND: f64 = 125e6;
const BATCH_BYTES: usize = 1_000_000;
/// The default. `SKIPSTONE_BATCHES` gives another.
const BATCHES: usize = 3000;
const SMALL_PUT_INTERVAL: Duration = Duration::from_millis(2);

/// When a writer waits for the disk.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Caching {
    /// In each write.
    None,
    /// In a sync, for all that it has written to that file.
    UntilSync,
}

struct Disk {
    caching: Caching,
    /// When it will have written all that it has been given.
    idle_at: Instant,
    /// By descriptor. A file's first write, at offset 0, starts its count.
    cached_bytes: BTreeMap<c_int, usize>,
}

/// `None` while the disk is the real one.
static DISK: Mutex<Option<Disk>> = Mutex::new(None);

/// Sleeps until the disk has written the bytes that `to_write` takes from its cache, if any.
fn wait_for_disk(to_write: impl FnOnce(&mut Disk) -> usize) {
    let mut guard = DISK.lock().unwrap();
    let Some(disk) = guard.as_mut() else { return };
    let bytes = to_write(disk);
    if bytes == 0 {
        return;
    }

    let now = Instant::now();
    disk.idle_at =
        disk.idle_at.max(now) + Duration::from_secs_f64(bytes as f64 / DISK_BYTES_PER_SECOND);
    let wait = disk.idle_at - now;
    drop(guard);
    thread::sleep(wait);
}

#[unsafe(no_mangle)]
extern "C" fn pwrite64(file: c_int, bytes: *const c_void, count: usize, offset: i64) -> isize {
    wait_for_disk(|disk| {
        if disk.caching == Caching::None {
            return count;
        }
        let cached = disk.cached_bytes.entry(file).or_default();
        *cached = if offset == 0 { count } else { *cached + count };
        0
    });
    // SAFETY: the arguments are the caller's, for this very call.
    unsafe { libc::syscall(libc::SYS_pwrite64, file, bytes, count, offset) as isize }
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(file: c_int) -> c_int {
    wait_for_disk(|disk| disk.cached_bytes.remove(&file).unwrap_or(0));
    // SAFETY: the call takes no pointer.
    unsafe { libc::syscall(libc::SYS_fdatasync, file) as c_int }
}

pub fn load_in_batches() -> Result<()> {
    let batches = match std::env::var("SKIPSTONE_BATCHES") {
        Ok(count) => count.parse()?,
        Err(_) => BATCHES,
    };

    for caching in [Caching::UntilSync, Caching::None] {
        let disk = Disk { caching, idle_at: Instant::now(), cached_bytes: BTreeMap::new() };
        *DISK.lock().unwrap() = Some(disk);
        print!("caching {caching:?}: ");
        let loaded = load(batches);
        *DISK.lock().unwrap() = None;
        loaded?;
    }
    Ok(())
}

fn load(batches: usize) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let db = Db::open(&dir)?;
    let is_done = AtomicBool::new(false);
    let start = Instant::now();

    let (large, small) = thread::scope(|scope| {
        let small = scope.spawn(|| put_now_and_then(&db, &is_done));
        let large = write_batches(&db, batches);
        is_done.store(true, SeqCst);
        (large, small.join().expect("the thread of small puts panicked"))
    });

    let stats = db.stats();
    println!(
        "{batches} batches at {:.0} MB/s, {:.1} bytes of tables for each byte; \
         longest batch {:.0} ms, longest small put {:.0} ms",
        batches as f64 / start.elapsed().as_secs_f64(),
        stats.table_bytes_written as f64 / (batches * BATCH_BYTES) as f64,
        large?.longest_millis(),
        small?.longest_millis(),
    );
    Ok(())
}

fn write_batches(db: &Db, count: usize) -> Result<Waits> {
    let mut records = Records::new(0);
    let mut waits = Waits::default();

    for _ in 0..count {
        let mut batch = WriteBatch::new();
        for _ in 0..BATCH_BYTES / RECORD_BYTES {
            let record = records.draw();
            batch.put(record.key, record.value);
        }
        waits.time(|| db.write(batch))?;
    }
    Ok(waits)
}

fn put_now_and_then(db: &Db, is_done: &AtomicBool) -> Result<Waits> {
    let mut waits = Waits::default();
    while !is_done.load(SeqCst) {
        waits.time(|| db.put("small", "put"))?;
        thread::sleep(SMALL_PUT_INTERVAL);
    }
    Ok(waits)
}
