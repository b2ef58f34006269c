//! A store, its machine and its clock, beside an account of what is live in it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use rand::Rng;
use rand::rngs::StdRng;

use crate::fs::memory::{Disk, MemoryFs};
use crate::proof::{STORE, options, path};
use crate::{Db, Keyspace, Snapshot};

const MEMTABLE_BYTES: u64 = 32 << 10;
/// What a table takes for an entry beside its key and value, its filter bits included.
const ENTRY_OVERHEAD_BYTES: u64 = 8;
/// The small constants: for each keyspace's tables, and for the log.
const KEYSPACE_BYTES: u64 = 36 << 10;
const LOG_BYTES: u64 = 256 << 10;

/// A keyspace's name, and a number. Each life has numbers of its own, above those of the last.
type Key = (&'static str, u64);

pub struct World {
    pub rng: StdRng,
    pub db: Db,
    pub snapshots: Vec<Snapshot>,
    fs: MemoryFs,
    seconds: Arc<AtomicU64>,
    base: u64,
    /// Each key's bytes, and when it expires.
    live: BTreeMap<Key, (u64, u64)>,
    /// With what has expired since the store was last idle.
    live_bytes: u64,
    /// The most that has been live since then, and with a snapshot open, all that was written.
    busy_bytes: u64,
    user_bytes: u64,
    /// The counts of earlier processes.
    earlier: [u64; 2],
}

fn open(fs: &MemoryFs, seconds: &Arc<AtomicU64>) -> Db {
    let seconds = seconds.clone();
    let clock = move || UNIX_EPOCH + Duration::from_secs(seconds.load(SeqCst));
    options(fs).memtable_bytes(MEMTABLE_BYTES as usize).clock(clock).open(STORE).unwrap()
}

impl World {
    pub fn new(rng: StdRng) -> Self {
        let (fs, seconds) = (MemoryFs::default(), Arc::default());
        let (snapshots, base, live, live_bytes, busy_bytes, user_bytes, earlier) =
            Default::default();
        Self {
            rng,
            db: open(&fs, &seconds),
            snapshots,
            fs,
            seconds,
            base,
            live,
            live_bytes,
            busy_bytes,
            user_bytes,
            earlier,
        }
    }

    /// Starts on keys that no earlier life has used.
    pub fn move_on(&mut self) {
        self.base += 1 << 40;
    }

    pub fn tick(&mut self) {
        self.seconds.fetch_add(1, SeqCst);
    }

    pub fn key(&self, number: u64) -> [u8; 8] {
        (self.base + number).to_be_bytes()
    }

    /// The number of the first or the last key of this life.
    pub fn end(&self, is_last: bool) -> Option<u64> {
        let mut iter = self.db.range(self.key(0)..);
        let (key, _) = if is_last { iter.next_back() } else { iter.next() }?.unwrap();
        Some(u64::from_be_bytes(*key.first_chunk().unwrap()) - self.base)
    }

    /// Makes a value, and accounts for it.
    pub fn value(&mut self, (keyspace, number): Key, bytes: usize, ttl: Option<u64>) -> Vec<u8> {
        let expiry = ttl.map_or(u64::MAX, |ttl| self.seconds.load(SeqCst) + ttl);
        let (mut value, cost) =
            (vec![0; bytes], 8 + bytes as u64 + ENTRY_OVERHEAD_BYTES + ttl.map_or(0, |_| 8));
        self.rng.fill_bytes(&mut value);
        self.live_bytes += cost;
        self.live_bytes -=
            self.live.insert((keyspace, self.base + number), (cost, expiry)).map_or(0, |old| old.0);
        self.busy_bytes =
            self.live_bytes.max(self.busy_bytes + if self.snapshots.is_empty() { 0 } else { cost });
        self.user_bytes += 8 + bytes as u64;
        value
    }

    pub fn put(&mut self, key: Key, bytes: usize, ttl: Option<u64>) {
        let (value, keyspace) = (self.value(key, bytes, ttl), self.keyspace(key.0));
        match ttl {
            Some(ttl) => keyspace.put_with_ttl(self.key(key.1), value, Duration::from_secs(ttl)),
            None => keyspace.put(self.key(key.1), value),
        }
        .unwrap();
    }

    pub fn load(&mut self, numbers: impl Iterator<Item = u64>) {
        let mut load = self.db.bulk_load().unwrap();
        numbers.for_each(|number| {
            load.put(self.key(number), self.value(("", number), 100, None)).unwrap()
        });
        load.commit().unwrap();
    }

    pub fn delete(&mut self, number: u64) {
        self.db.delete(self.key(number)).unwrap();
        self.forget("", self.base + number..self.base + number + 1);
    }

    pub fn delete_range(&mut self, numbers: Range<u64>) {
        self.db.delete_range(self.key(numbers.start)..self.key(numbers.end)).unwrap();
        self.forget("", self.base + numbers.start..self.base + numbers.end);
    }

    pub fn drop_keyspace(&mut self, name: &'static str) {
        self.db.drop_keyspace(name).unwrap();
        self.forget(name, 0..u64::MAX);
    }

    pub fn keyspace(&self, name: &str) -> Keyspace {
        if name.is_empty() { self.db.default_keyspace() } else { self.db.keyspace(name).unwrap() }
    }

    /// Ends the process, by a kill or not, and starts another on a machine with only the files.
    pub fn restart(&mut self, is_killed: bool) {
        self.snapshots.clear();
        (!is_killed).then(|| self.db.clone().close().unwrap());
        self.earlier = [self.earlier[0] + self.fs.written_bytes(), self.dead_entries_passed()];
        let files = self.fs.disk().contents(STORE);
        self.fs =
            MemoryFs::new(files.iter().fold(Disk::default(), |disk, (name, bytes)| {
                disk.with_file(&path(name), Some(bytes))
            }));
        self.db = open(&self.fs, &self.seconds);
    }

    pub fn written_per_byte(&self) -> f64 {
        (self.earlier[0] + self.fs.written_bytes()) as f64 / self.user_bytes as f64
    }

    pub fn dead_entries_passed(&self) -> u64 {
        self.earlier[1] + self.db.stats().dead_entries_passed
    }

    pub fn assert_busy_bounds(&mut self) {
        self.forget_expired();
        let (stats, disk) = (self.db.stats(), self.fs.used_bytes());
        // Each snapshot may hold a whole store of its own.
        let most = (1 + self.snapshots.len() as u64)
            * (3 * self.busy_bytes + 8 * MEMTABLE_BYTES + self.constant());
        assert!(disk <= most, "{disk} bytes on disk, for {} live at most", self.busy_bytes);
        assert!(stats.sorted_runs <= 32, "{} runs", stats.sorted_runs);
    }

    pub fn assert_idle_bounds(&mut self) {
        self.snapshots.clear();
        self.db.wait_idle().unwrap();
        self.forget_expired();
        self.busy_bytes = self.live_bytes;
        let (stats, live, keyspaces) =
            (self.db.stats(), self.live_bytes, 1 + self.db.keyspace_names().len() as u64);
        let (disk, files) = (self.fs.used_bytes(), stats.table_bytes + stats.value_file_bytes);
        assert!(
            files <= live * 14 / 10 + self.constant(),
            "{files} bytes of tables and values, for {live} live"
        );
        assert!(
            disk <= live * 15 / 10 + self.constant() + LOG_BYTES,
            "{disk} bytes on disk, for {live} live"
        );
        let most_runs = 4 + u64::from((files / 100 + 1).ilog(16));
        assert!(
            stats.sorted_runs <= most_runs,
            "{} runs, for {live} live bytes",
            stats.sorted_runs
        );
        let most_tables = 4 * files / MEMTABLE_BYTES + 2 * most_runs * keyspaces;
        assert!(stats.tables <= most_tables, "{} tables, for {live} live bytes", stats.tables);
        let most_value_files =
            16 * stats.value_file_bytes / MEMTABLE_BYTES + 4 * most_runs * keyspaces;
        assert!(
            stats.value_files <= most_value_files,
            "{} value files, for {live} live bytes",
            stats.value_files
        );
        let most_memory = live / 100 + 1024 * stats.tables + self.constant() / 2;
        assert!(
            stats.index_bytes <= most_memory,
            "{} bytes of indexes, for {live} live",
            stats.index_bytes
        );
    }

    fn constant(&self) -> u64 {
        KEYSPACE_BYTES * (1 + self.db.keyspace_names().len() as u64)
    }

    fn forget(&mut self, keyspace: &'static str, numbers: Range<u64>) {
        let deleted =
            self.live.extract_if((keyspace, numbers.start)..(keyspace, numbers.end), |_, _| true);
        self.live_bytes -= deleted.map(|(_, (bytes, _))| bytes).sum::<u64>();
        self.user_bytes += 16;
    }

    fn forget_expired(&mut self) {
        let now = self.seconds.load(SeqCst);
        if now > 0 {
            self.live_bytes -= self
                .live
                .extract_if(.., |_, (_, expiry)| *expiry <= now)
                .map(|(_, (bytes, _))| bytes)
                .sum::<u64>();
        }
    }
}
