//! Seeded random histories, under changing options, against a `BTreeMap`.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use skipstone::{Compression, Db, FilterPolicy, Iter, Options, PrefixRule, Snapshot, WriteBatch};

type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);

/// Each key's value and the second at which it expires.
#[derive(Clone, Default)]
struct Model {
    entries: BTreeMap<Vec<u8>, (Vec<u8>, u64)>,
    now: u64,
}

impl Model {
    fn get(&self, key: &[u8]) -> Option<&[u8]> {
        self.entries.get(key).filter(|(_, expiry)| self.now < *expiry).map(|(value, _)| &value[..])
    }

    fn select(&self, wanted: impl Fn(&Vec<u8>) -> bool) -> Vec<(&[u8], &[u8])> {
        let keys = self.entries.keys().filter(|key| wanted(key));
        keys.filter_map(|key| Some((&key[..], self.get(key)?))).collect()
    }
}

struct History {
    rng: StdRng,
    model: Model,
    clock: Arc<AtomicU64>,
    snapshots: Vec<(Snapshot, Model)>,
    /// Put before every key, so that some histories have keys that differ only late.
    stem: &'static [u8],
}

impl History {
    fn key(&mut self) -> Vec<u8> {
        let len = *[0, 1, 2, 3, 4, 5, 5, 5, 6, 6, 6, 6].choose(&mut self.rng).unwrap();
        let tail = (0..len).map(|_| *b"\0/ab\xff".choose(&mut self.rng).unwrap());
        self.stem.iter().copied().chain(tail).collect()
    }

    fn value(&mut self) -> Vec<u8> {
        let most = if self.rng.random_ratio(1, 200) { 10_000 } else { 150 };
        let spread = *[1, 255].choose(&mut self.rng).unwrap();
        (0..self.rng.random_range(0..most)).map(|_| self.rng.random_range(0..=spread)).collect()
    }

    fn bounds(&mut self) -> Bounds {
        let mut bound = || match self.rng.random_range(0..9) {
            0 => Bound::Unbounded,
            1..5 => Bound::Included(self.key()),
            _ => Bound::Excluded(self.key()),
        };
        (bound(), bound())
    }

    fn options(&mut self) -> Options {
        let rng = &mut self.rng;
        let custom = |bits| FilterPolicy::custom(&crate::custom_filters::Checksums("sums"), bits);
        let kinds =
            [FilterPolicy::bloom, FilterPolicy::classic, FilterPolicy::ribbon, custom, |_| {
                FilterPolicy::none()
            }];
        let mut policy = kinds.choose(rng).unwrap()(rng.random_range(0.5..16.0));
        if rng.random() {
            let rules = [
                PrefixRule::Fixed(self.stem.len() as u16 + 3),
                PrefixRule::Fixed(1),
                PrefixRule::Delimiter(b'/'),
                PrefixRule::EveryDelimiter(b'/'),
            ];
            policy = policy.prefix_rule(*rules.choose(rng).unwrap());
        }
        if rng.random() {
            policy = policy.range_filter(rng.random_range(1.0..20.0));
        }
        let clock = self.clock.clone();
        let options = Options::default()
            .filter(if rng.random_ratio(1, 4) { policy.uniform() } else { policy })
            .memtable_bytes(*[4 << 10, 4 << 10, 16 << 10, 1 << 20].choose(rng).unwrap())
            .cache_bytes(*[0, 10_000, 1 << 20].choose(rng).unwrap())
            .compression(*[Compression::None, Compression::Lz4].choose(rng).unwrap())
            .large_value_bytes(*[120, 4096].choose(rng).unwrap())
            .max_open_files(*[1, 5, 100].choose(rng).unwrap())
            .clock(move || UNIX_EPOCH + Duration::from_secs(clock.load(SeqCst)));
        if rng.random_ratio(1, 4) {
            options.filter_memory_bytes(rng.random_range(0..4000))
        } else {
            options
        }
    }

    fn add_write(&mut self, batch: &mut WriteBatch) {
        let (key, value, entries) = (self.key(), self.value(), &mut self.model.entries);
        match self.rng.random_range(0..400) {
            0..300 => {
                batch.put(&key, &value);
                entries.insert(key, (value, u64::MAX));
            }
            300..340 => {
                let ttl = self.rng.random_range(0..20);
                batch.put_with_ttl(&key, &value, Duration::from_secs(ttl));
                entries.insert(key, (value, self.model.now + ttl));
            }
            340..396 => {
                batch.delete(&key);
                entries.remove(&key);
            }
            _ => {
                // Mostly narrow, or the store would never grow.
                let narrow = (
                    Bound::Included([&key[..], b"a"].concat()),
                    Bound::Included([&key[..], b"ab"].concat()),
                );
                let bounds = if self.rng.random_ratio(1, 25) { self.bounds() } else { narrow };
                self.model.entries.retain(|key, _| !bounds.contains(key));
                batch.delete_range(bounds);
            }
        }
    }

    fn swap(&mut self, db: &Db) {
        let (key, other, new) = (self.key(), self.value(), self.value());
        let held = self.model.get(&key);
        let expected = *[held, None, Some(&other[..])].choose(&mut self.rng).unwrap();
        let new = self.rng.random_ratio(3, 4).then_some(new);
        assert_eq!(db.compare_and_swap(&key, expected, new.as_deref()).unwrap(), held == expected);
        match (held == expected, new) {
            (true, Some(new)) => drop(self.model.entries.insert(key, (new, u64::MAX))),
            (true, None) => drop(self.model.entries.remove(&key)),
            (false, _) => {}
        }
    }

    fn bulk_load(&mut self, db: &Db) {
        let sorted: BTreeMap<_, _> =
            (0..self.rng.random_range(0..400)).map(|_| (self.key(), self.value())).collect();
        let mut load = db.bulk_load().unwrap();
        sorted.iter().for_each(|(key, value)| load.put(key, value).unwrap());
        self.write(db);
        if self.rng.random_ratio(4, 5) {
            load.commit().unwrap();
            self.model
                .entries
                .extend(sorted.into_iter().map(|(key, value)| (key, (value, u64::MAX))));
        }
    }

    fn write(&mut self, db: &Db) {
        let mut batch = WriteBatch::new();
        (0..self.rng.random_range(0..25)).for_each(|_| self.add_write(&mut batch));
        db.write(batch).unwrap();
    }

    /// Takes from either end at random until the ends meet.
    fn check_iter(&mut self, mut iter: Iter, expected: Vec<(&[u8], &[u8])>) {
        let (mut expected, back_share) = (expected.into_iter(), self.rng.random_range(0..=2));
        loop {
            let (found, expected) = match self.rng.random_ratio(back_share, 2) {
                true => (iter.next_back(), expected.next_back()),
                false => (iter.next(), expected.next()),
            };
            let found = found.transpose().unwrap();
            assert_eq!(found.as_ref().map(|(key, value)| (&key[..], &value[..])), expected);
            if expected.is_none() {
                return assert!(iter.next().is_none() && iter.next_back().is_none());
            }
        }
    }

    fn check(&mut self, snapshot: &Snapshot, model: &Model) {
        let keys: Vec<_> = (0..40).map(|_| self.key()).collect();
        for (key, value) in keys.iter().zip(snapshot.get_many(&keys).unwrap()) {
            assert_eq!(value.as_deref(), model.get(key), "{key:?}");
            assert_eq!(snapshot.get(key).unwrap(), value, "{key:?}");
        }
        for prefix in keys.iter().take(6) {
            self.check_iter(snapshot.prefix(prefix), model.select(|key| key.starts_with(prefix)));
        }
        let bounds = self.bounds();
        self.check_iter(snapshot.range(bounds.clone()), model.select(|key| bounds.contains(key)));
    }

    fn check_whole(&mut self, db: &Db) {
        let model = self.model.clone();
        self.check_iter(db.iter(), model.select(|_| true));
        assert!(db.verify().unwrap().damage.is_empty());
    }

    fn step(&mut self, db: &Db, dir: &Path) {
        match self.rng.random_range(0..1000) {
            0..700 => self.write(db),
            700..750 => self.swap(db),
            750..900 => {
                let key = self.key();
                assert_eq!(db.get(&key).unwrap().as_deref(), self.model.get(&key));
            }
            900..915 => self.check(&db.snapshot(), &self.model.clone()),
            915..925 => self.snapshots.push((db.snapshot(), self.model.clone())),
            925..935 if !self.snapshots.is_empty() => {
                let (snapshot, model) = self.snapshots.remove(0);
                self.check(&snapshot, &model);
            }
            935..955 => {
                self.model.now += 1;
                self.clock.store(self.model.now, SeqCst);
            }
            955..965 => db.flush().unwrap(),
            965..985 => db.wait_idle().unwrap(),
            985..990 => self.bulk_load(db),
            990..993 => {
                let cap = self.rng.random_range(0..5000);
                db.set_filter_memory_bytes(cap).unwrap();
                assert!(db.stats().filter_bytes <= cap as u64);
            }
            993..995 => {
                let copy = tempfile::tempdir().unwrap();
                db.checkpoint(&copy).unwrap();
                let copy = self.options().open(&copy).unwrap();
                self.check_whole(&copy);
            }
            995..997 => {
                let reader =
                    self.options().max_open_files(10_000).read_only(true).open(dir).unwrap();
                self.check(&reader.snapshot(), &self.model.clone());
            }
            997 => db.compact().unwrap(),
            _ => {}
        }
    }
}

fn run(seed: u64) {
    println!("seed {seed}");
    let (rng, stem) =
        (StdRng::seed_from_u64(seed), [&b""[..], b"a long shared stem"][seed as usize % 2]);
    let (model, clock, snapshots) = Default::default();
    let mut history = History { rng, model, clock, snapshots, stem };
    let dir = tempfile::tempdir().unwrap();
    for _ in 0..5 {
        let db = history.options().open(&dir).unwrap();
        history.check_whole(&db);
        (0..200).for_each(|_| history.step(&db, dir.path()));
        for (snapshot, model) in std::mem::take(&mut history.snapshots) {
            history.check(&snapshot, &model);
        }
        history.check_whole(&db);
    }
}

#[test]
fn random_histories_agree_with_a_btree_map() {
    let count = std::env::var("SKIPSTONE_HISTORIES").map_or(2, |count| count.parse().unwrap());
    (0..count).for_each(run);
}
