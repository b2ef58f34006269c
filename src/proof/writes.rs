//! The writes of a random history, each made to the store and to the ledger.

use std::ops::{Bound, Range, RangeBounds};
use std::time::Duration;

use bytes::Bytes;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::history::{History, key};
use super::ledger::{NEVER, State};
use super::{full_key, key_within};
use crate::{BulkLoad, Error, Keyspace, Result, WriteBatch};

const NAMES: [&str; 2] = ["a", "b"];

/// A bulk load that is open, and what it holds.
pub struct Load {
    load: BulkLoad,
    keyspace: &'static str,
    entries: State,
}

/// One write, which a batch and a transaction both take.
enum Write {
    Put(Bytes, Bytes, Option<Duration>),
    Delete(Bytes),
    DeleteRange((Bound<Bytes>, Bound<Bytes>)),
}

macro_rules! add_to {
    ($target:expr, $write:expr) => {
        match $write {
            Write::Put(key, value, None) => $target.put(key, value),
            Write::Put(key, value, Some(ttl)) => $target.put_with_ttl(key, value, ttl),
            Write::Delete(key) => $target.delete(key),
            Write::DeleteRange(range) => $target.delete_range(range),
        }
    };
}

impl History {
    pub fn key_number(&mut self) -> u32 {
        self.rng.random_range(0..self.ledger.lock().key_count)
    }

    pub fn key(&mut self) -> Bytes {
        key(self.key_number())
    }

    /// One that exists, and most often the default one.
    pub fn keyspace_name(&mut self) -> &'static str {
        let name = *["", "", "", NAMES[0], NAMES[1]].choose(&mut self.rng).unwrap();
        if self.latest().contains_key(&full_key(name, b"")) { name } else { "" }
    }

    pub fn write(&mut self) -> Result<()> {
        let (mut batch, mut state) = (WriteBatch::new(), State::clone(&self.latest()));
        for _ in 0..self.rng.random_range(1..8) {
            let name = self.keyspace_name();
            let (keyspace, write) = (self.keyspace(name)?, self.next_write(name, &mut state));
            add_to!(batch.keyspace(&keyspace), write);
        }
        self.attempt(state, || self.db().write(batch))
    }

    pub fn swap(&mut self) -> Result<()> {
        let (name, key, new) = (self.keyspace_name(), self.key(), self.value());
        let mut state = State::clone(&self.latest());
        let held = self.ledger.lock().value(&state, &key_within(name, &key)).cloned();
        let expected = held.clone().filter(|_| self.rng.random_ratio(3, 4));
        if expected == held {
            state.insert(key_within(name, &key), (new.clone(), NEVER));
        }
        self.attempt(state, || {
            let swapped =
                self.keyspace(name)?.compare_and_swap(&key, expected.as_deref(), Some(&new))?;
            assert_eq!(swapped, expected == held, "broken promise: swap of {key:?}");
            Ok(())
        })
    }

    /// Reads its own writes, and sometimes loses to a put of a key that it has read.
    pub fn transact(&mut self) -> Result<()> {
        let (mut txn, mut state, read) =
            (self.db().begin(), State::clone(&self.latest()), self.key());
        txn.contains(&read)?;
        for _ in 0..self.rng.random_range(1..6) {
            let (name, row) = (self.keyspace_name(), self.key_number() / 4);
            let (keyspace, write) = (self.keyspace(name)?, self.next_write(name, &mut state));
            let probe = if let Write::Put(key, ..) | Write::Delete(key) = &write {
                key.clone()
            } else {
                self.key()
            };
            add_to!(txn.keyspace(&keyspace), write);
            let ledger = self.ledger.lock().clone();
            let value = |key: &Bytes| ledger.value(&state, &key_within(name, key)).cloned();
            assert_eq!(
                txn.keyspace(&keyspace).get(&probe)?,
                value(&probe),
                "broken promise: own write"
            );
            let expected: Vec<_> =
                (4 * row..4 * row + 4).filter_map(|at| Some((key(at), value(&key(at))?))).collect();
            let found = txn
                .keyspace(&keyspace)
                .range(key(4 * row)..=key(4 * row + 3))
                .collect::<Result<Vec<_>>>()?;
            assert_eq!(found, expected, "broken promise: a transaction's scan");
        }
        if self.rng.random_ratio(3, 4) {
            return self.attempt(state, || txn.commit());
        }
        let (value, mut state) = (self.value(), State::clone(&self.latest()));
        state.insert(read.clone(), (value.clone(), NEVER));
        self.attempt(state, || self.db().put(read, value))?;
        match txn.commit() {
            Err(Error::Conflict) => Ok(()),
            outcome => outcome.map(|()| panic!("broken promise: no conflict")),
        }
    }

    pub fn make_or_drop_keyspace(&mut self) -> Result<()> {
        let (name, mut state) =
            (*NAMES.choose(&mut self.rng).unwrap(), State::clone(&self.latest()));
        let marker = full_key(name, b"");
        if state.insert(marker.clone(), (Bytes::new(), NEVER)).is_none() {
            return self.attempt(state, || self.db().keyspace(name).map(drop));
        }
        self.load.take_if(|load| load.keyspace == name);
        state.retain(|key, _| !key.starts_with(&marker));
        self.attempt(state, || self.db().drop_keyspace(name).map(|was_there| assert!(was_there)))
    }

    /// Loads most of the keys with these numbers.
    pub fn start_load(&mut self, keyspace: &'static str, numbers: Range<u32>) -> Result<()> {
        let (mut load, mut entries) = (self.keyspace(keyspace)?.bulk_load()?, State::new());
        for number in numbers {
            if self.rng.random_ratio(2, 3) {
                let value = self.value();
                load.put(key(number), &value)?;
                entries.insert(key_within(keyspace, &key(number)), (value, NEVER));
            }
        }
        self.load = Some(Load { load, keyspace, entries });
        Ok(())
    }

    pub fn commit_load(&self, Load { load, mut entries, .. }: Load) -> Result<()> {
        let mut state = State::clone(&self.latest());
        state.append(&mut entries);
        self.attempt(state, || load.commit())
    }

    fn keyspace(&self, name: &str) -> Result<Keyspace> {
        if name.is_empty() { Ok(self.db().default_keyspace()) } else { self.db().keyspace(name) }
    }

    /// A write that fails may be there or not, unless it fails for a shortage.
    fn attempt(&self, state: State, write: impl FnOnce() -> Result<()>) -> Result<()> {
        self.ledger.lock().begin(state);
        let outcome = write();
        match &outcome {
            Ok(()) => self.ledger.lock().acknowledge(),
            Err(error) if error.shortage().is_some() => self.ledger.lock().abandon(),
            Err(_) => {}
        }
        outcome
    }

    /// No two are alike, so a value tells which write it came from. Some compress.
    fn value(&mut self) -> Bytes {
        let mut value = vec![0; self.rng.random_range(8..160)];
        let noise = if self.rng.random_ratio(1, 4) { 8 } else { value.len() };
        self.rng.fill_bytes(&mut value[..noise]);
        value.into()
    }

    /// Picks a write to the keyspace called `name`, and makes it to `state`.
    fn next_write(&mut self, name: &str, state: &mut State) -> Write {
        let (number, value) = (self.key_number(), self.value());
        let (key, full) = (key(number), key_within(name, &key(number)));
        match self.rng.random_range(0..100) {
            choice @ 0..70 => {
                let value = if choice < 3 { Bytes::new() } else { value };
                state.insert(full, (value.clone(), NEVER));
                Write::Put(key, value, None)
            }
            70..82 => {
                let ttl_seconds = self.rng.random_range(1..6);
                state.insert(full, (value.clone(), self.ledger.lock().now_seconds + ttl_seconds));
                Write::Put(key, value, Some(Duration::from_secs(ttl_seconds)))
            }
            82..97 => {
                state.remove(&full);
                Write::Delete(key)
            }
            _ => {
                let widths = [6, 6, 6, self.ledger.lock().key_count / 8];
                let width = *widths.choose(&mut self.rng).unwrap();
                let end = self::key(number + self.rng.random_range(0..width));
                let deleted = (Bound::Excluded(full), Bound::Included(key_within(name, &end)));
                state.retain(|key, _| !deleted.contains(key));
                Write::DeleteRange((Bound::Excluded(key), Bound::Included(end)))
            }
        }
    }
}
