//! A random history that uses every way to write, under options that change at each opening.
//! Snapshots, iterators and transactions stay open beside it, and are checked as it goes on.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::contents::{entries, key_within, try_entries};
use super::ledger::{Ledger, State};
use super::stores::STORE;
use super::writes::Load;
use crate::fs::memory::{Disk, MemoryFs};
use crate::proof::model::{Dice, Kept, check_reads, check_whole};
use crate::{Compression, Db, FilterPolicy, Options, PrefixRule, Result};

/// Enough keys for tables in several levels, and few enough to fit in one or two.
pub const MANY_KEYS: u32 = 1600;
pub const FEW_KEYS: u32 = 80;
/// Enough for a transaction to keep such a value apart from its other writes.
const LARGE_VALUE_BYTES: usize = 1 << 10;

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
    /// Writes or deletes many neighbouring keys.
    Stretch,
    Swap,
    Begin,
    /// Ends one of the open transactions.
    Commit,
    /// Takes a snapshot or starts an iterator, and keeps it.
    Keep,
    /// Reads the store, and goes on with what has been kept.
    Read,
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

const STEPS: [(Step, u32); 16] = [
    (Step::Write, 50),
    (Step::WriteSync, 14),
    (Step::Swap, 6),
    (Step::Stretch, 5),
    (Step::Begin, 6),
    (Step::Commit, 6),
    (Step::Keep, 4),
    (Step::Read, 9),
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
    pub dice: Dice,
    pub kept: Kept,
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
        Self {
            fs: MemoryFs::new(disk),
            dice: Dice::new(StdRng::from_rng(rng), ledger.key_count, key, LARGE_VALUE_BYTES),
            ledger: Arc::new(Mutex::new(ledger)),
            has_threads: false,
            kept: Kept::default(),
            load: None,
            db: None,
        }
    }

    /// An open store in which most keys have been written, and then `steps` taken.
    pub fn grown(key_count: u32, steps: usize, rng: &mut StdRng) -> Self {
        let mut history = Cut::blank(key_count).recover(rng);
        history.start_load("", 0..key_count).unwrap();
        history.take(Step::Load).unwrap();
        history.take(Step::Compact).unwrap();
        history.run(steps).unwrap();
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
        let ledger = self.ledger.clone();
        let rng = &mut self.dice.rng;

        let mut options = super::stores::options(fs)
            .filter(random_policy(rng))
            .inherit_filter(rng.random_ratio(1, 3))
            .memtable_bytes(*[1 << 10, 2 << 10, 4 << 10].choose(rng).unwrap())
            .cache_bytes(*[0, 10_000].choose(rng).unwrap())
            .compression(*[Compression::None, Compression::Lz4].choose(rng).unwrap())
            .large_value_bytes(*[100, 150, usize::MAX].choose(rng).unwrap())
            .max_open_files(*[2, 999].choose(rng).unwrap())
            .clock(move || UNIX_EPOCH + Duration::from_secs(ledger.lock().now_seconds));
        options = options.background_threads(if self.has_threads { 2 } else { 0 });

        if rng.random_ratio(1, 4) {
            options = options.filter_memory_bytes(rng.random_range(0..2000));
        }
        options
    }

    pub fn open(&mut self) -> Result<()> {
        let db = self.options(&self.fs.clone()).open(STORE)?;
        let found = try_entries(&db)?;
        self.ledger.lock().settle(&found);

        self.db = Some(db.clone());
        self.check_lookups(&db, &self.latest())
    }

    pub fn close(&mut self) -> Result<()> {
        self.kept = Kept::default();
        self.load = None;
        if let Some(db) = self.db.take() {
            db.close()?;
        }

        self.ledger.lock().note_sync();
        Ok(())
    }

    /// Checks that `db` holds every write that has returned.
    pub fn check(&mut self, db: &Db) {
        let found = entries(db);
        let state = self.ledger.lock().identify(&found);
        self.check_lookups(db, &state).expect("broken promise: a lookup fails");
    }

    pub fn run(&mut self, steps: usize) -> Result<()> {
        for _ in 0..steps {
            let step = self.pick();
            self.take(step)?;
        }
        Ok(())
    }

    pub fn pick(&mut self) -> Step {
        STEPS.choose_weighted(&mut self.dice.rng, |(_, weight)| *weight).unwrap().0
    }

    /// No step makes more than one commit.
    pub fn take(&mut self, step: Step) -> Result<()> {
        let db = self.db().clone();
        match step {
            Step::Write => self.write(),
            Step::WriteSync => {
                self.write()?;
                self.synced(db.sync())
            }
            Step::Stretch => self.write_stretch(),
            Step::Swap => self.swap(),
            Step::Begin => self.begin_transaction(),
            Step::Commit => self.end_transaction(),
            Step::Keep => {
                let moment = self.moment()?;
                self.kept.add_reader(&db, moment, &mut self.dice)
            }
            Step::Read => self.read(),
            Step::Keyspace => {
                let outcome = self.make_or_drop_keyspace();
                self.synced(outcome)
            }
            Step::Load => self.start_or_commit_load(),
            Step::Flush => self.synced(db.flush()),
            Step::Settle => db.wait_idle(),
            Step::Compact => self.synced(db.compact()),
            Step::Tick => {
                self.ledger.lock().now_seconds += 1;
                Ok(())
            }
            Step::Cap => db.set_filter_memory_bytes(self.dice.rng.random_range(0..2000)),
            Step::Reopen => {
                self.close()?;
                self.open()
            }
        }
    }

    pub fn latest(&self) -> Arc<State> {
        self.ledger.lock().latest()
    }

    /// The present is read first, since what that scan learns must not mislead older readers.
    fn read(&mut self) -> Result<()> {
        let moment = self.moment()?;
        let model = &moment.keyspaces[self.dice.keyspace(moment.keyspaces.len())];
        check_reads(&model.handle, model, moment.now_seconds, &mut self.dice)?;

        self.kept.revisit(&mut self.dice)
    }

    fn start_or_commit_load(&mut self) -> Result<()> {
        if let Some(load) = self.load.take() {
            let outcome = self.commit_load(load);
            return self.synced(outcome);
        }

        // Neighbouring keys make a table that can move between levels as it is.
        let start = self.key_number();
        let count = self.dice.rng.random_range(0..80u32).saturating_sub(4);
        let keyspace = self.keyspace_name();
        self.start_load(keyspace, start..start + count)
    }

    /// Whole scans ask no filter, so lookups and rows have to be checked on their own.
    fn check_lookups(&mut self, db: &Db, state: &State) -> Result<()> {
        let names = db.keyspace_names();
        let keyspace = match names.choose(&mut self.dice.rng) {
            Some(name) if self.dice.one_in(2) => db.keyspace(name)?,
            _ => db.default_keyspace(),
        };
        let ledger = self.ledger.lock().clone();
        let value = |key: &Bytes| ledger.value(state, &key_within(keyspace.name(), key)).cloned();

        let keys: Vec<_> = (0..12).map(|_| self.key()).collect();
        let expected: Vec<_> = keys.iter().map(value).collect();
        assert_eq!(keyspace.get_many(&keys)?, expected, "broken promise: get_many of {keys:?}");
        assert_eq!(keyspace.get(&keys[0])?, expected[0], "broken promise: get of {:?}", keys[0]);

        let row = self.dice.rng.random_range(1..ledger.key_count / 4);
        let row_keys = (4 * row..4 * row + 4).rev().map(key);
        let expected: Vec<_> =
            row_keys.filter_map(|key| Some((key.clone(), value(&key)?))).collect();
        let found: Vec<_> = keyspace.prefix(format!("{row:03}/")).rev().collect::<Result<_>>()?;
        assert_eq!(found, expected, "broken promise: row {row}");
        Ok(())
    }

    /// Passes on the outcome of a call which, if it succeeds, makes all writes durable.
    fn synced(&self, outcome: Result<()>) -> Result<()> {
        outcome?;
        self.ledger.lock().note_sync();
        Ok(())
    }
}

fn random_policy(rng: &mut StdRng) -> FilterPolicy {
    let kinds = [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon];
    let plain = kinds.choose(rng).unwrap()(rng.random_range(2.0..12.0));

    let rules =
        [PrefixRule::Fixed(3), PrefixRule::Delimiter(b'/'), PrefixRule::EveryDelimiter(b'/')];
    let with_rows = plain.prefix_rule(*rules.choose(rng).unwrap());
    let with_ranges = plain.range_filter(10.0);

    let policies =
        [plain, with_ranges, with_rows, with_rows, plain.uniform(), FilterPolicy::none()];
    *policies.choose(rng).unwrap()
}

#[test]
fn old_readers_and_open_transactions_agree_with_the_model_as_a_history_goes_on() {
    const STEPS: usize = 1500;

    super::seeds::for_each_seed(9, "steps", |rng| {
        let mut history = Cut::blank(FEW_KEYS).recover(rng);
        for _ in 0..STEPS {
            // Reopening ends all readers, and most are to grow old.
            let step = match history.pick() {
                Step::Reopen if !history.dice.one_in(8) => Step::Read,
                Step::Write if history.dice.one_in(2) => Step::Read,
                step => step,
            };
            history.take(step).unwrap();
        }

        let moment = history.moment().unwrap();
        for model in &moment.keyspaces {
            check_whole(&model.handle, model, moment.now_seconds).unwrap();
        }
        history.kept.finish(&mut history.dice).unwrap();
        STEPS
    });
}
