//! A random history that uses every way to write, under options that change at each opening.

use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt, SeedableRng};

use super::ledger::{Ledger, NEVER, State};
use super::{STORE, entries};
use crate::fs::memory::{Disk, MemoryFs};
use crate::{BulkLoad, Compression, Db, FilterPolicy, Options, PrefixRule, Result, WriteBatch};

/// Enough keys for tables in several levels, and few enough to fit in one or two.
pub const MANY_KEYS: u32 = 1600;
pub const FEW_KEYS: u32 = 80;

/// One moment of a history: the machine, and what had been promised.
#[derive(Clone)]
pub struct Cut {
    pub disk: Disk,
    pub ledger: Ledger,
}

impl Cut {
    pub fn blank(key_count: u32) -> Self {
        Self { disk: Disk::default(), ledger: Ledger::new(key_count) }
    }

    pub fn take(fs: &MemoryFs, ledger: &Mutex<Ledger>) -> Self {
        // Held throughout, so that a background thread's cut is of one moment too.
        let ledger = ledger.lock();
        Self { disk: fs.disk(), ledger: ledger.clone() }
    }

    pub fn after_power_loss(&self, rng: &mut StdRng) -> Self {
        let mut ledger = self.ledger.clone();
        ledger.lose_power();
        ledger.now_seconds += rng.random_range(0..3);
        Self { disk: self.disk.after_power_loss(rng), ledger }
    }

    /// Opens the store, and checks that it holds what was promised.
    pub fn recover(&self, rng: &mut StdRng) -> History {
        let mut history = History::new(self.clone(), rng);
        history.open().expect("broken promise: the store does not open");
        history
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Write,
    WriteSync,
    Swap,
    /// Starts a bulk load, or commits the one that is open.
    Load,
    Flush,
    Settle,
    Compact,
    Tick,
    Cap,
    Reopen,
}

const STEPS: [(Step, u32); 10] = [
    (Step::Write, 50),
    (Step::WriteSync, 14),
    (Step::Swap, 6),
    (Step::Load, 6),
    (Step::Flush, 4),
    (Step::Settle, 8),
    (Step::Compact, 1),
    (Step::Tick, 5),
    (Step::Cap, 2),
    (Step::Reopen, 4),
];

pub struct History {
    pub fs: MemoryFs,
    pub ledger: Arc<Mutex<Ledger>>,
    pub has_threads: bool,
    rng: StdRng,
    load: Option<(BulkLoad, State)>,
    pub db: Option<Db>,
}

/// Four keys make a row. The first of all is the empty key.
pub fn key(number: u32) -> Bytes {
    if number == 0 { Bytes::new() } else { format!("{:03}/{}", number / 4, number % 4).into() }
}

impl History {
    /// Nothing is opened yet, so that a watcher can be set first.
    pub fn new(Cut { disk, ledger }: Cut, rng: &mut StdRng) -> Self {
        let (fs, ledger) = (MemoryFs::new(disk), Arc::new(Mutex::new(ledger)));
        Self { fs, ledger, has_threads: false, rng: StdRng::from_rng(rng), load: None, db: None }
    }

    /// An open store in which most keys have been written, and then `steps` taken.
    pub fn grown(key_count: u32, steps: usize, rng: &mut StdRng) -> Self {
        let mut history = Cut::blank(key_count).recover(rng);
        history.start_load(0..key_count).and_then(|()| history.take(Step::Load)).unwrap();
        history.take(Step::Compact).and_then(|()| history.run(steps)).unwrap();
        history
    }

    pub fn db(&self) -> &Db {
        self.db.as_ref().expect("the store is open")
    }

    pub fn cut(&self) -> Cut {
        Cut::take(&self.fs, &self.ledger)
    }

    /// Random options, with the history's clock.
    pub fn options(&mut self, fs: &MemoryFs) -> Options {
        let (rng, ledger) = (&mut self.rng, self.ledger.clone());
        let kinds = [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon];
        let policy = kinds.choose(rng).unwrap()(rng.random_range(2.0..12.0));
        let rules =
            [PrefixRule::Fixed(3), PrefixRule::Delimiter(b'/'), PrefixRule::EveryDelimiter(b'/')];
        let ruled = policy.prefix_rule(*rules.choose(rng).unwrap());
        let ranged = policy.range_filter(10.0);
        let policies = [policy, ranged, ruled, ruled, policy.uniform(), FilterPolicy::none()];
        let mut options = super::options(fs)
            .filter(*policies.choose(rng).unwrap())
            .inherit_filter(rng.random_ratio(1, 3))
            .memtable_bytes(*[1 << 10, 2 << 10, 4 << 10].choose(rng).unwrap())
            .cache_bytes(*[0, 10_000].choose(rng).unwrap())
            .compression(*[Compression::None, Compression::Lz4].choose(rng).unwrap())
            .max_open_files(*[2, 999].choose(rng).unwrap())
            .clock(move || UNIX_EPOCH + Duration::from_secs(ledger.lock().now_seconds));
        options.background_threads = self.has_threads;
        match rng.random_ratio(1, 4) {
            true => options.filter_memory_bytes(rng.random_range(0..2000)),
            false => options,
        }
    }

    pub fn open(&mut self) -> Result<()> {
        let db = self.options(&self.fs.clone()).open(STORE)?;
        let found = db.iter().collect::<Result<_>>()?;
        self.ledger.lock().settle(&found);
        self.db = Some(db.clone());
        self.check_lookups(&db, &self.latest())
    }

    pub fn close(&mut self) -> Result<()> {
        self.load = None;
        self.db.take().map_or(Ok(()), Db::close).map(|()| self.ledger.lock().note_sync())
    }

    /// Checks that `db` holds every write that has returned.
    pub fn check(&mut self, db: &Db) {
        let found = entries(db);
        let state = self.ledger.lock().identify(&found);
        self.check_lookups(db, &state).expect("broken promise: a lookup fails");
    }

    pub fn run(&mut self, steps: usize) -> Result<()> {
        (0..steps).try_for_each(|_| {
            let step = self.pick();
            self.take(step)
        })
    }

    pub fn pick(&mut self) -> Step {
        STEPS.choose_weighted(&mut self.rng, |(_, weight)| *weight).unwrap().0
    }

    pub fn take(&mut self, step: Step) -> Result<()> {
        let db = self.db().clone();
        match step {
            Step::Write => self.write(),
            Step::WriteSync => self.write().and_then(|()| self.synced(db.sync())),
            Step::Swap => self.swap(),
            Step::Load => match self.load.take() {
                Some((load, mut loaded)) => {
                    let mut state = State::clone(&self.latest());
                    state.append(&mut loaded);
                    self.synced(self.attempt(state, || load.commit()))
                }
                // Neighbouring keys make a table that can move between levels as it is.
                None => {
                    let start = self.key_number();
                    let count = self.rng.random_range(0..80u32).saturating_sub(4);
                    self.start_load(start..start + count)
                }
            },
            Step::Flush => self.synced(db.flush()),
            Step::Settle => db.wait_idle(),
            Step::Compact => self.synced(db.compact()),
            Step::Tick => {
                self.ledger.lock().now_seconds += 1;
                Ok(())
            }
            Step::Cap => db.set_filter_memory_bytes(self.rng.random_range(0..2000)),
            Step::Reopen => self.close().and_then(|()| self.open()),
        }
    }

    /// Scans ask no filter, so lookups and rows have to be checked on their own.
    fn check_lookups(&mut self, db: &Db, state: &State) -> Result<()> {
        let ledger = self.ledger.lock().clone();
        let keys: Vec<_> = (0..12).map(|_| self.key()).collect();
        let expected: Vec<_> = keys.iter().map(|key| ledger.value(state, key).cloned()).collect();
        assert_eq!(db.get_many(&keys)?, expected, "broken promise: get_many of {keys:?}");
        assert_eq!(db.get(&keys[0])?, expected[0], "broken promise: get of {:?}", keys[0]);
        let row = self.rng.random_range(1..ledger.key_count / 4);
        let expected = (4 * row..4 * row + 4).rev().map(key);
        let expected =
            expected.filter_map(|key| Some((key.clone(), ledger.value(state, &key)?.clone())));
        let found: Vec<_> = db.prefix(format!("{row:03}/")).rev().collect::<Result<_>>()?;
        assert_eq!(found, Vec::from_iter(expected), "broken promise: row {row}");
        Ok(())
    }

    fn latest(&self) -> Arc<State> {
        self.ledger.lock().latest()
    }

    fn attempt(&self, state: State, write: impl FnOnce() -> Result<()>) -> Result<()> {
        self.ledger.lock().begin(state);
        write().map(|()| self.ledger.lock().acknowledge())
    }

    fn synced(&self, outcome: Result<()>) -> Result<()> {
        outcome.map(|()| self.ledger.lock().note_sync())
    }

    fn key_number(&mut self) -> u32 {
        self.rng.random_range(0..self.ledger.lock().key_count)
    }

    fn key(&mut self) -> Bytes {
        key(self.key_number())
    }

    /// No two are alike, so a value tells which write it came from. Some compress.
    fn value(&mut self) -> Bytes {
        let mut value = vec![0; self.rng.random_range(8..160)];
        let noise = if self.rng.random_ratio(1, 4) { 8 } else { value.len() };
        self.rng.fill_bytes(&mut value[..noise]);
        value.into()
    }

    fn write(&mut self) -> Result<()> {
        let (mut batch, mut state) = (WriteBatch::new(), State::clone(&self.latest()));
        (0..self.rng.random_range(1..8)).for_each(|_| self.add_write(&mut batch, &mut state));
        self.attempt(state, || self.db().write(batch))
    }

    fn add_write(&mut self, batch: &mut WriteBatch, state: &mut State) {
        let (number, value) = (self.key_number(), self.value());
        let key = key(number);
        match self.rng.random_range(0..100) {
            choice @ 0..70 => {
                let value = if choice < 3 { Bytes::new() } else { value };
                batch.put(&key, &value);
                state.insert(key, (value, NEVER));
            }
            70..82 => {
                let ttl_seconds = self.rng.random_range(1..6);
                batch.put_with_ttl(&key, &value, Duration::from_secs(ttl_seconds));
                state.insert(key, (value, self.ledger.lock().now_seconds + ttl_seconds));
            }
            82..97 => {
                batch.delete(&key);
                state.remove(&key);
            }
            _ => {
                let widths = [6, 6, 6, self.ledger.lock().key_count / 8];
                let width = *widths.choose(&mut self.rng).unwrap();
                let end = number + self.rng.random_range(0..width);
                let range = (Bound::Excluded(key), Bound::Included(self::key(end)));
                state.retain(|key, _| !range.contains(key));
                batch.delete_range(range);
            }
        }
    }

    fn swap(&mut self) -> Result<()> {
        let (key, new, mut state) = (self.key(), self.value(), State::clone(&self.latest()));
        let held = self.ledger.lock().value(&state, &key).cloned();
        let expected = held.clone().filter(|_| self.rng.random_ratio(3, 4));
        if expected == held {
            state.insert(key.clone(), (new.clone(), NEVER));
        }
        self.attempt(state, || {
            let swapped = self.db().compare_and_swap(&key, expected.as_deref(), Some(&new))?;
            assert_eq!(swapped, expected == held, "broken promise: swap of {key:?}");
            Ok(())
        })
    }

    /// Loads most of the keys with these numbers.
    fn start_load(&mut self, numbers: Range<u32>) -> Result<()> {
        let mut entry =
            |number| self.rng.random_ratio(2, 3).then(|| (key(number), (self.value(), NEVER)));
        let loaded: State = numbers.filter_map(&mut entry).collect();
        let mut load = self.db().bulk_load()?;
        loaded.iter().try_for_each(|(key, (value, _))| load.put(key, value))?;
        self.load = Some((load, loaded));
        Ok(())
    }
}
