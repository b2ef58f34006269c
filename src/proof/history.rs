//! A random history that uses every way to write, under options that change at each opening.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::ledger::{Ledger, State};
use super::writes::Load;
use super::{STORE, entries, key_within, try_entries};
use crate::fs::memory::{Disk, MemoryFs};
use crate::{Compression, Db, FilterPolicy, Options, PrefixRule, Result};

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
    Transact,
    /// Makes a keyspace, or drops one.
    Keyspace,
    /// Starts a bulk load, or commits the one that is open.
    Load,
    Flush,
    Settle,
    Compact,
    Tick,
    Cap,
    Reopen,
}

const STEPS: [(Step, u32); 12] = [
    (Step::Write, 50),
    (Step::WriteSync, 14),
    (Step::Swap, 6),
    (Step::Transact, 6),
    (Step::Keyspace, 3),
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
    pub rng: StdRng,
    pub load: Option<Load>,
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
        history.start_load("", 0..key_count).and_then(|()| history.take(Step::Load)).unwrap();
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
            .large_value_bytes(*[100, 150, usize::MAX].choose(rng).unwrap())
            .max_open_files(*[2, 999].choose(rng).unwrap())
            .clock(move || UNIX_EPOCH + Duration::from_secs(ledger.lock().now_seconds));
        options = options.background_threads(if self.has_threads { 2 } else { 0 });
        match rng.random_ratio(1, 4) {
            true => options.filter_memory_bytes(rng.random_range(0..2000)),
            false => options,
        }
    }

    pub fn open(&mut self) -> Result<()> {
        let db = self.options(&self.fs.clone()).open(STORE)?;
        let found = try_entries(&db)?;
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
            Step::Transact => self.transact(),
            Step::Keyspace => {
                let outcome = self.make_or_drop_keyspace();
                self.synced(outcome)
            }
            Step::Load => match self.load.take() {
                Some(load) => self.synced(self.commit_load(load)),
                // Neighbouring keys make a table that can move between levels as it is.
                None => {
                    let start = self.key_number();
                    let count = self.rng.random_range(0..80u32).saturating_sub(4);
                    let keyspace = self.keyspace_name();
                    self.start_load(keyspace, start..start + count)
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
        let (ledger, names) = (self.ledger.lock().clone(), db.keyspace_names());
        let name =
            names.choose(&mut self.rng).filter(|_| self.rng.random()).map_or("", String::as_str);
        let db = if name.is_empty() { db.default_keyspace() } else { db.keyspace(name)? };
        let value = |key: &Bytes| ledger.value(state, &key_within(name, key)).cloned();
        let keys: Vec<_> = (0..12).map(|_| self.key()).collect();
        let expected: Vec<_> = keys.iter().map(value).collect();
        assert_eq!(db.get_many(&keys)?, expected, "broken promise: get_many of {keys:?}");
        assert_eq!(db.get(&keys[0])?, expected[0], "broken promise: get of {:?}", keys[0]);
        let row = self.rng.random_range(1..ledger.key_count / 4);
        let expected = (4 * row..4 * row + 4).rev().map(key);
        let expected = expected.filter_map(|key| Some((key.clone(), value(&key)?)));
        let found: Vec<_> = db.prefix(format!("{row:03}/")).rev().collect::<Result<_>>()?;
        assert_eq!(found, Vec::from_iter(expected), "broken promise: row {row}");
        Ok(())
    }

    pub fn latest(&self) -> Arc<State> {
        self.ledger.lock().latest()
    }

    fn synced(&self, outcome: Result<()>) -> Result<()> {
        outcome.map(|()| self.ledger.lock().note_sync())
    }
}
