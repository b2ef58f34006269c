//! A store, its machine and its clock, beside an account of what is live in it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use rand::Rng;
use rand::rngs::StdRng;

use crate::fs::memory::{Disk, MemoryFs};
use crate::proof::harness::{STORE, options, path};
use crate::{Db, Keyspace, Snapshot};

const MEMTABLE_BYTES: u64 = 32 << 10;
/// What a table takes for an entry beside its key and value, its filter bits included.
const ENTRY_OVERHEAD_BYTES: u64 = 8;
/// The small constants: for each keyspace's tables, and for the log.
const KEYSPACE_BYTES: u64 = 36 << 10;
const LOG_BYTES: u64 = 256 << 10;

/// The name that stands for the default keyspace.
const DEFAULT_KEYSPACE: &str = "";

/// A keyspace's name, and a number. Each life has numbers of its own, above those of the last.
type Key = (&'static str, u64);

struct LiveEntry {
    bytes: u64,
    /// The second at which it expires, or `u64::MAX`.
    expiry: u64,
}

/// How a process ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Exit {
    Closed,
    Killed,
}

pub struct World {
    pub rng: StdRng,
    pub db: Db,
    pub snapshots: Vec<Snapshot>,
    fs: MemoryFs,
    seconds: Arc<AtomicU64>,
    /// What is added to the numbers of the present life's keys.
    base: u64,
    live: BTreeMap<Key, LiveEntry>,
    /// The sum of the bytes in `live`, which holds expired keys until the next check.
    live_bytes: u64,
    /// The most that has been live since the store was idle, plus all that was written while a
    /// snapshot was open.
    busy_bytes: u64,
    user_bytes: u64,
    /// The counts of earlier processes.
    earlier_written_bytes: u64,
    earlier_dead_entries: u64,
}

fn open(fs: &MemoryFs, seconds: &Arc<AtomicU64>) -> Db {
    let seconds = seconds.clone();
    let clock = move || UNIX_EPOCH + Duration::from_secs(seconds.load(SeqCst));
    options(fs).memtable_bytes(MEMTABLE_BYTES as usize).clock(clock).open(STORE).unwrap()
}

impl World {
    pub fn new(rng: StdRng) -> Self {
        let fs = MemoryFs::default();
        let seconds = Arc::default();
        Self {
            rng,
            db: open(&fs, &seconds),
            snapshots: Vec::new(),
            fs,
            seconds,
            base: 0,
            live: BTreeMap::new(),
            live_bytes: 0,
            busy_bytes: 0,
            user_bytes: 0,
            earlier_written_bytes: 0,
            earlier_dead_entries: 0,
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

    /// The number of this life's first key.
    pub fn first(&self) -> Option<u64> {
        let (key, _) = self.db.range(self.key(0)..).next()?.unwrap();
        Some(self.number_of(&key))
    }

    /// The number of this life's last key.
    pub fn last(&self) -> Option<u64> {
        let (key, _) = self.db.range(self.key(0)..).next_back()?.unwrap();
        Some(self.number_of(&key))
    }

    fn number_of(&self, key: &[u8]) -> u64 {
        u64::from_be_bytes(*key.first_chunk().unwrap()) - self.base
    }

    /// Makes a value for the default keyspace, and accounts for it.
    pub fn value(&mut self, number: u64, bytes: usize) -> Vec<u8> {
        self.account((DEFAULT_KEYSPACE, number), bytes, None);
        self.random_bytes(bytes)
    }

    pub fn put(&mut self, number: u64, bytes: usize) {
        self.put_in(DEFAULT_KEYSPACE, number, bytes);
    }

    pub fn put_in(&mut self, keyspace: &'static str, number: u64, bytes: usize) {
        self.account((keyspace, number), bytes, None);
        let value = self.random_bytes(bytes);
        self.keyspace(keyspace).put(self.key(number), value).unwrap();
    }

    pub fn put_with_ttl(&mut self, number: u64, bytes: usize, seconds: u64) {
        self.account((DEFAULT_KEYSPACE, number), bytes, Some(seconds));
        let value = self.random_bytes(bytes);
        self.db.put_with_ttl(self.key(number), value, Duration::from_secs(seconds)).unwrap();
    }

    fn random_bytes(&mut self, bytes: usize) -> Vec<u8> {
        let mut value = vec![0; bytes];
        self.rng.fill_bytes(&mut value);
        value
    }

    /// Notes that a value is put.
    fn account(&mut self, (keyspace, number): Key, value_bytes: usize, ttl: Option<u64>) {
        let user_bytes = 8 + value_bytes as u64;
        self.user_bytes += user_bytes;

        let mut bytes = user_bytes + ENTRY_OVERHEAD_BYTES;
        let mut expiry = u64::MAX;
        if let Some(ttl) = ttl {
            bytes += 8;
            expiry = self.seconds.load(SeqCst) + ttl;
        }

        self.live_bytes += bytes;
        let key = (keyspace, self.base + number);
        if let Some(overwritten) = self.live.insert(key, LiveEntry { bytes, expiry }) {
            self.live_bytes -= overwritten.bytes;
        }

        if !self.snapshots.is_empty() {
            self.busy_bytes += bytes;
        }
        self.busy_bytes = self.busy_bytes.max(self.live_bytes);
    }

    pub fn load(&mut self, numbers: impl Iterator<Item = u64>) {
        let mut load = self.db.bulk_load().unwrap();
        for number in numbers {
            let value = self.value(number, 100);
            load.put(self.key(number), value).unwrap();
        }
        load.commit().unwrap();
    }

    pub fn delete(&mut self, number: u64) {
        self.db.delete(self.key(number)).unwrap();
        self.forget(DEFAULT_KEYSPACE, self.base + number..self.base + number + 1);
    }

    pub fn delete_range(&mut self, numbers: Range<u64>) {
        self.db.delete_range(self.key(numbers.start)..self.key(numbers.end)).unwrap();
        self.forget(DEFAULT_KEYSPACE, self.base + numbers.start..self.base + numbers.end);
    }

    pub fn drop_keyspace(&mut self, name: &'static str) {
        self.db.drop_keyspace(name).unwrap();
        self.forget(name, 0..u64::MAX);
    }

    pub fn keyspace(&self, name: &str) -> Keyspace {
        if name == DEFAULT_KEYSPACE {
            self.db.default_keyspace()
        } else {
            self.db.keyspace(name).unwrap()
        }
    }

    /// Ends the process, and starts another on a machine with only the files.
    pub fn restart(&mut self, exit: Exit) {
        self.snapshots.clear();
        if exit == Exit::Closed {
            self.db.clone().close().unwrap();
        }
        self.earlier_written_bytes += self.fs.written_bytes();
        self.earlier_dead_entries = self.dead_entries_passed();

        let files = self.fs.disk().contents(STORE);
        let mut disk = Disk::default();
        for (name, bytes) in &files {
            disk = disk.with_file(&path(name), Some(bytes));
        }
        self.fs = MemoryFs::new(disk);
        self.db = open(&self.fs, &self.seconds);
    }

    pub fn written_per_byte(&self) -> f64 {
        (self.earlier_written_bytes + self.fs.written_bytes()) as f64 / self.user_bytes as f64
    }

    pub fn dead_entries_passed(&self) -> u64 {
        self.earlier_dead_entries + self.db.stats().dead_entries_passed
    }

    pub fn assert_busy_bounds(&mut self) {
        self.forget_expired();
        let stats = self.db.stats();
        let disk = self.fs.used_bytes();

        // Each snapshot may hold a whole store of its own.
        let stores = 1 + self.snapshots.len() as u64;
        let most = stores * (3 * self.busy_bytes + 8 * MEMTABLE_BYTES + self.fixed_bytes());
        assert!(disk <= most, "{disk} bytes on disk, for {} live at most", self.busy_bytes);
        assert!(stats.sorted_runs <= 32, "{} runs", stats.sorted_runs);
    }

    pub fn assert_idle_bounds(&mut self) {
        self.snapshots.clear();
        self.db.wait_idle().unwrap();
        self.forget_expired();
        self.busy_bytes = self.live_bytes;

        let stats = self.db.stats();
        let live = self.live_bytes;
        let files = stats.table_bytes + stats.value_file_bytes;
        let assert_at_most = |what: &str, found: u64, most: u64| {
            assert!(found <= most, "{found} {what}, for {live} live bytes");
        };

        let most_files = live * 14 / 10 + self.fixed_bytes();
        assert_at_most("bytes of tables and values", files, most_files);

        let most_disk = live * 15 / 10 + self.fixed_bytes() + LOG_BYTES;
        assert_at_most("bytes on disk", self.fs.used_bytes(), most_disk);

        let most_runs = 4 + u64::from((files / 100 + 1).ilog(16));
        assert_at_most("runs", stats.sorted_runs, most_runs);

        let most_runs_in_all = most_runs * self.keyspace_count();
        let most_tables = 4 * files / MEMTABLE_BYTES + 2 * most_runs_in_all;
        assert_at_most("tables", stats.tables, most_tables);

        let most_value_files = 16 * stats.value_file_bytes / MEMTABLE_BYTES + 4 * most_runs_in_all;
        assert_at_most("value files", stats.value_files, most_value_files);

        let most_memory = live / 100 + 1024 * stats.tables + self.fixed_bytes() / 2;
        assert_at_most("bytes of indexes", stats.index_bytes, most_memory);
    }

    /// The default keyspace counts too.
    fn keyspace_count(&self) -> u64 {
        1 + self.db.keyspace_names().len() as u64
    }

    /// What the keyspaces may take however little they hold.
    fn fixed_bytes(&self) -> u64 {
        KEYSPACE_BYTES * self.keyspace_count()
    }

    /// Notes that a range is deleted.
    fn forget(&mut self, keyspace: &'static str, numbers: Range<u64>) {
        let keys = (keyspace, numbers.start)..(keyspace, numbers.end);
        for (_, entry) in self.live.extract_if(keys, |_, _| true) {
            self.live_bytes -= entry.bytes;
        }
        self.user_bytes += 16;
    }

    fn forget_expired(&mut self) {
        let now = self.seconds.load(SeqCst);
        // Most lives never move the clock, and need no pass over their keys.
        if now == 0 {
            return;
        }
        for (_, entry) in self.live.extract_if(.., |_, entry| entry.expiry <= now) {
            self.live_bytes -= entry.bytes;
        }
    }
}
