//! Seeded random histories on real files, under changing options, against the proof's model.
//! Snapshots, iterators and transactions stay open while the clock moves and compaction runs.

#[allow(dead_code, unused_imports, reason = "these histories use only a part of the model")]
#[path = "../../src/proof/model/mod.rs"]
mod model;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use skipstone as store;
use skipstone::{Bytes, Compression, Db, FilterPolicy, Options, PrefixRule, Result, WriteBatch};

use model::{
    Change, Contents, Dice, Kept, KeyspaceModel, Moment, Span, Stored, Verdict, Write, check_reads,
    check_whole,
};

const KEY_COUNT: usize = 5000;
const LARGE_VALUE_BYTES: usize = 5000;
/// The name of the default keyspace, which is the only one that is used.
const KEYSPACE: &str = "";

struct History {
    dice: Dice,
    /// In order.
    keys: Vec<Bytes>,
    /// Put before every key, so that some histories have keys that differ only late.
    stem: &'static [u8],
    contents: Contents,
    clock_seconds: Arc<AtomicU64>,
    kept: Kept,
}

/// Short keys of awkward bytes, many of which are prefixes of others.
fn random_keys(stem: &[u8], rng: &mut StdRng) -> Vec<Bytes> {
    let mut keys = BTreeSet::new();
    while keys.len() < KEY_COUNT {
        let mut key = stem.to_vec();
        for _ in 0..rng.random_range(0..=6) {
            key.push(*b"\0/ab\xff".choose(rng).unwrap());
        }
        keys.insert(Bytes::from(key));
    }
    keys.into_iter().collect()
}

fn random_policy(stem: &[u8], rng: &mut StdRng) -> FilterPolicy {
    let custom = |bits| FilterPolicy::custom(&crate::custom_filters::Checksums("sums"), bits);
    let none = |_| FilterPolicy::none();
    let kinds = [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon, custom, none];
    let mut policy = kinds.choose(rng).unwrap()(rng.random_range(0.5..16.0));

    if rng.random() {
        let rules = [
            PrefixRule::Fixed(stem.len() as u16 + 3),
            PrefixRule::Fixed(1),
            PrefixRule::Delimiter(b'/'),
            PrefixRule::EveryDelimiter(b'/'),
        ];
        policy = policy.prefix_rule(*rules.choose(rng).unwrap());
    }
    if rng.random() {
        policy = policy.range_filter(rng.random_range(1.0..20.0));
    }
    if rng.random_ratio(1, 4) { policy.uniform() } else { policy }
}

impl History {
    fn new(seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let stem: &[u8] = if seed.is_multiple_of(2) { b"" } else { b"a long shared stem" };
        let keys = random_keys(stem, &mut rng);

        let numbered_keys = keys.clone();
        let key_of = move |number: u32| numbered_keys[number as usize].clone();
        Self {
            dice: Dice::new(rng, KEY_COUNT as u32, key_of, LARGE_VALUE_BYTES),
            keys,
            stem,
            contents: Contents::new(),
            clock_seconds: Arc::default(),
            kept: Kept::default(),
        }
    }

    fn options(&mut self) -> Options {
        let rng = &mut self.dice.rng;
        let clock_seconds = self.clock_seconds.clone();
        let options = Options::default()
            .filter(random_policy(self.stem, rng))
            .memtable_bytes(*[4 << 10, 4 << 10, 16 << 10, 1 << 20].choose(rng).unwrap())
            .cache_bytes(*[0, 10_000, 1 << 20].choose(rng).unwrap())
            .compression(*[Compression::None, Compression::Lz4].choose(rng).unwrap())
            .large_value_bytes(*[120, 4096].choose(rng).unwrap())
            .max_open_files(*[1, 5, 100].choose(rng).unwrap())
            .clock(move || UNIX_EPOCH + Duration::from_secs(clock_seconds.load(SeqCst)));

        if rng.random_ratio(1, 4) {
            options.filter_memory_bytes(rng.random_range(0..4000))
        } else {
            options
        }
    }

    fn now_seconds(&self) -> u64 {
        self.clock_seconds.load(SeqCst)
    }

    fn model(&self, db: &Db) -> KeyspaceModel {
        let contents = self.contents.clone();
        KeyspaceModel { name: KEYSPACE, handle: db.default_keyspace(), contents }
    }

    fn moment(&self, db: &Db) -> Moment {
        Moment { keyspaces: vec![self.model(db)], now_seconds: self.now_seconds() }
    }

    /// Unlike the keys of the dice, it is as likely to be one key as another.
    fn any_key(&mut self) -> Bytes {
        self.keys.choose(&mut self.dice.rng).unwrap().clone()
    }

    fn live_value(&self, key: &[u8]) -> Option<Bytes> {
        let stored = self.contents.get(key)?;
        stored.is_live(self.now_seconds()).then(|| stored.value.clone())
    }

    /// Tells the model of a write that the store has taken.
    fn note(&mut self, write: &Write) {
        let now_seconds = self.now_seconds();
        write.apply(&mut self.contents, now_seconds);
        self.kept.note_write(KEYSPACE, &write.span());
    }

    fn write_batch(&mut self, db: &Db, writes: &[Write]) -> Result<()> {
        let mut batch = WriteBatch::new();
        for write in writes {
            write.add_to_batch(&mut batch, None);
            self.note(write);
        }
        db.write(batch)
    }

    fn write(&mut self, db: &Db) -> Result<()> {
        let mut writes = Vec::new();
        for _ in 0..self.dice.rng.random_range(0..25) {
            let mut write = self.dice.write();
            // Puts all over the keys make the store grow, and its tables overlap.
            if let Write::Put { key, .. } = &mut write {
                *key = self.any_key();
            }
            writes.push(write);
        }
        self.write_batch(db, &writes)
    }

    fn swap(&mut self, db: &Db) -> Result<()> {
        let key = self.dice.key();
        let held = self.live_value(&key);
        let guesses = [held.clone(), None, Some(self.dice.value())];
        let expected = guesses.choose(&mut self.dice.rng).unwrap();
        let new = if self.dice.one_in(4) { None } else { Some(self.dice.value()) };

        let swapped = db.compare_and_swap(&key, expected.as_deref(), new.as_deref())?;
        assert_eq!(swapped, held == *expected, "swap of {key:?}");

        if swapped {
            self.note(&match new {
                Some(value) => Write::Put { key, value, ttl_seconds: None },
                None => Write::Delete(key),
            });
        }
        Ok(())
    }

    fn bulk_load(&mut self, db: &Db) -> Result<()> {
        let mut entries = Contents::new();
        for _ in 0..self.dice.rng.random_range(0..400) {
            entries.insert(self.any_key(), Stored::for_ever(self.dice.value()));
        }

        let mut load = db.bulk_load()?;
        for (key, stored) in &entries {
            load.put(key, &stored.value)?;
        }
        self.write(db)?;

        // A load that is dropped leaves no trace.
        if self.dice.one_in(5) {
            return Ok(());
        }
        load.commit()?;

        if let (Some(first), Some(last)) = (entries.keys().next(), entries.keys().next_back()) {
            self.kept.note_write(KEYSPACE, &Span::from_first_to_last(first, last));
        }
        self.contents.extend(entries);
        Ok(())
    }

    /// Commits one of the open transactions, or sees it refused.
    fn end_transaction(&mut self) -> Result<()> {
        let Some(transaction) = self.kept.take_transaction(&mut self.dice) else { return Ok(()) };
        let verdict = transaction.verdict(self.now_seconds());

        if verdict == Verdict::Commits {
            for Change { write, .. } in &transaction.changes {
                self.note(write);
            }
        }
        transaction.commit(verdict)
    }

    fn check_some(&mut self, db: &Db) -> Result<()> {
        let model = self.model(db);
        for _ in 0..3 {
            check_reads(&model.handle, &model, self.now_seconds(), &mut self.dice)?;
        }
        Ok(())
    }

    fn check_all(&self, db: &Db) -> Result<()> {
        let model = self.model(db);
        check_whole(&model.handle, &model, self.now_seconds())?;
        assert!(db.verify()?.damage.is_empty());
        Ok(())
    }

    fn step(&mut self, db: &Db, dir: &Path) -> Result<()> {
        match self.dice.rng.random_range(0..1000) {
            0..560 => self.write(db)?,
            560..610 => {
                let writes = self.dice.stretch();
                self.write_batch(db, &writes)?;
            }
            610..660 => self.swap(db)?,
            660..780 => {
                let key = self.any_key();
                assert_eq!(db.get(&key)?, self.live_value(&key), "get of {key:?}");
            }
            780..830 => {
                // What a scan of the present learns must not mislead older readers.
                self.check_some(db)?;
                self.kept.revisit(&mut self.dice)?;
            }
            830..860 => self.kept.add_reader(db, self.moment(db), &mut self.dice)?,
            860..885 => self.kept.add_transaction(db, self.moment(db), &mut self.dice)?,
            885..925 => self.end_transaction()?,
            925..955 => {
                self.clock_seconds.fetch_add(1, SeqCst);
            }
            955..965 => db.flush()?,
            965..985 => db.wait_idle()?,
            985..990 => self.bulk_load(db)?,
            990..993 => {
                let cap = self.dice.rng.random_range(0..5000);
                db.set_filter_memory_bytes(cap)?;
                assert!(db.stats().filter_bytes <= cap as u64);
            }
            993..995 => {
                let copy_dir = tempfile::tempdir().unwrap();
                db.checkpoint(&copy_dir)?;
                let copy = self.options().open(&copy_dir)?;
                self.check_all(&copy)?;
            }
            995..998 => {
                let reader = self.options().max_open_files(10_000).read_only(true).open(dir)?;
                self.check_some(&reader)?;
            }
            _ => db.compact()?,
        }
        Ok(())
    }
}

fn run(seed: u64) -> Result<()> {
    println!("seed {seed}");
    let mut history = History::new(seed);
    let dir = tempfile::tempdir().unwrap();

    for _ in 0..5 {
        let db = history.options().open(&dir)?;
        history.check_all(&db)?;
        for _ in 0..250 {
            history.step(&db, dir.path())?;
        }

        history.check_all(&db)?;
        std::mem::take(&mut history.kept).finish(&mut history.dice)?;
    }
    Ok(())
}

#[test]
fn random_histories_agree_with_a_btree_map() {
    let count = std::env::var("SKIPSTONE_HISTORIES").map_or(2, |count| count.parse().unwrap());
    for seed in 0..count {
        run(seed).unwrap();
    }
}
