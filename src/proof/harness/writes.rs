//! The writes of a random history, each made to the store and to the ledger.

use std::ops::Range;

use bytes::Bytes;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::contents::{full_key, key_within};
use super::history::{History, key};
use super::ledger::State;
use crate::proof::model::{Change, Contents, KeyspaceModel, Moment, Span, Stored, Verdict, Write};
use crate::{BulkLoad, Keyspace, Result, WriteBatch};

const NAMES: [&str; 2] = ["a", "b"];

/// A bulk load that is open, and what it holds.
pub struct Load {
    load: BulkLoad,
    keyspace: &'static str,
    entries: Contents,
}

impl History {
    pub fn key_number(&mut self) -> u32 {
        let key_count = self.ledger.lock().key_count;
        self.dice.rng.random_range(0..key_count)
    }

    pub fn key(&mut self) -> Bytes {
        key(self.key_number())
    }

    /// One that exists, and most often the default one.
    pub fn keyspace_name(&mut self) -> &'static str {
        let names = self.keyspace_names();
        names[self.dice.keyspace(names.len())]
    }

    /// The store after its last write.
    pub fn moment(&self) -> Result<Moment> {
        let state = self.latest();
        let mut keyspaces = Vec::new();
        for name in self.keyspace_names() {
            let handle = self.keyspace(name)?;
            keyspaces.push(KeyspaceModel { name, handle, contents: contents_of(name, &state) });
        }
        Ok(Moment { keyspaces, now_seconds: self.ledger.lock().now_seconds })
    }

    pub fn write(&mut self) -> Result<()> {
        let mut changes = Vec::new();
        for _ in 0..self.dice.rng.random_range(1..8) {
            let mut write = self.dice.write();
            // Puts all over the keys make tables overlap, and so give merges work.
            if let Write::Put { key, .. } = &mut write {
                *key = self.key();
            }
            changes.push(Change { keyspace: self.keyspace_name(), write });
        }
        self.write_batch(&changes)
    }

    pub fn write_stretch(&mut self) -> Result<()> {
        let keyspace = self.keyspace_name();
        let writes = self.dice.stretch().into_iter();
        let changes: Vec<_> = writes.map(|write| Change { keyspace, write }).collect();
        self.write_batch(&changes)
    }

    pub fn swap(&mut self) -> Result<()> {
        let name = self.keyspace_name();
        let key = self.key();
        let new = self.dice.value();

        let state = self.latest();
        let held = self.ledger.lock().value(&state, &key_within(name, &key)).cloned();
        let expected = if self.dice.one_in(4) { None } else { held.clone() };

        let mut changes = Vec::new();
        if expected == held {
            let write = Write::Put { key: key.clone(), value: new.clone(), ttl_seconds: None };
            changes.push(Change { keyspace: name, write });
        }

        let keyspace = self.keyspace(name)?;
        self.commit(&changes, || {
            let swapped = keyspace.compare_and_swap(&key, expected.as_deref(), Some(&new))?;
            assert_eq!(swapped, expected == held, "broken promise: swap of {key:?}");
            Ok(())
        })
    }

    pub fn begin_transaction(&mut self) -> Result<()> {
        let db = self.db().clone();
        let moment = self.moment()?;
        self.kept.add_transaction(&db, moment, &mut self.dice)
    }

    /// Commits one of the open transactions, or sees it refused.
    pub fn end_transaction(&mut self) -> Result<()> {
        let Some(transaction) = self.kept.take_transaction(&mut self.dice) else { return Ok(()) };
        let verdict = transaction.verdict(self.ledger.lock().now_seconds);
        if verdict != Verdict::Commits {
            return transaction.commit(verdict);
        }

        let changes = transaction.changes.clone();
        self.commit(&changes, || transaction.commit(verdict))
    }

    pub fn make_or_drop_keyspace(&mut self) -> Result<()> {
        let name = *NAMES.choose(&mut self.dice.rng).unwrap();
        let marker = full_key(name, b"");
        let mut state = State::clone(&self.latest());

        if !self.keyspace_names().contains(&name) {
            state.insert(marker, Stored::for_ever(Bytes::new()));
            return self.attempt(state, || self.db().keyspace(name).map(drop));
        }

        self.load.take_if(|load| load.keyspace == name);
        state.retain(|key, _| !key.starts_with(&marker));
        self.attempt(state, || {
            assert!(self.db().drop_keyspace(name)?, "broken promise: {name} is lost");
            Ok(())
        })?;
        self.kept.note_drop(name);
        Ok(())
    }

    /// Loads most of the keys with these numbers.
    pub fn start_load(&mut self, keyspace: &'static str, numbers: Range<u32>) -> Result<()> {
        let mut load = self.keyspace(keyspace)?.bulk_load()?;
        let mut entries = Contents::new();

        for number in numbers {
            if !self.dice.one_in(3) {
                let value = self.dice.value();
                load.put(key(number), &value)?;
                entries.insert(key(number), Stored::for_ever(value));
            }
        }
        self.load = Some(Load { load, keyspace, entries });
        Ok(())
    }

    pub fn commit_load(&mut self, Load { load, keyspace, entries }: Load) -> Result<()> {
        let mut state = State::clone(&self.latest());
        for (key, stored) in &entries {
            state.insert(key_within(keyspace, key), stored.clone());
        }
        self.attempt(state, || load.commit())?;

        if let (Some(first), Some(last)) = (entries.keys().next(), entries.keys().next_back()) {
            self.kept.note_write(keyspace, &Span::from_first_to_last(first, last));
        }
        Ok(())
    }

    /// Those that exist, with the default one first.
    fn keyspace_names(&self) -> Vec<&'static str> {
        let state = self.latest();
        let mut names = vec![""];
        names.extend(NAMES.into_iter().filter(|name| state.contains_key(&full_key(name, b""))));
        names
    }

    fn keyspace(&self, name: &str) -> Result<Keyspace> {
        if name.is_empty() { Ok(self.db().default_keyspace()) } else { self.db().keyspace(name) }
    }

    fn write_batch(&mut self, changes: &[Change]) -> Result<()> {
        let mut batch = WriteBatch::new();
        for change in changes {
            change.write.add_to_batch(&mut batch, Some(&self.keyspace(change.keyspace)?));
        }

        let db = self.db().clone();
        self.commit(changes, || db.write(batch))
    }

    /// Has `write` make `changes` to the store, as one commit.
    fn commit(&mut self, changes: &[Change], write: impl FnOnce() -> Result<()>) -> Result<()> {
        let now_seconds = self.ledger.lock().now_seconds;
        let mut state = State::clone(&self.latest());
        for change in changes {
            apply(change, &mut state, now_seconds);
        }
        self.attempt(state, write)?;

        for change in changes {
            self.kept.note_write(change.keyspace, &change.write.span());
        }
        Ok(())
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
}

fn apply(Change { keyspace, write }: &Change, state: &mut State, now_seconds: u64) {
    let mut write = write.clone();
    match &mut write {
        Write::Put { key, .. } | Write::Delete(key) => {
            *key = key_within(keyspace, key);
            write.apply(state, now_seconds);
        }
        Write::DeleteRange(_) => {
            let span = write.span();
            let prefix = key_within(keyspace, b"");
            state.retain(|key, _| !own_key(&prefix, key).is_some_and(|key| span.contains(&key)));
        }
    }
}

fn contents_of(keyspace: &str, state: &State) -> Contents {
    let prefix = key_within(keyspace, b"");
    let entries = state.iter();
    entries.filter_map(|(key, stored)| Some((own_key(&prefix, key)?, stored.clone()))).collect()
}

/// The key that a key of a state stands for, if it is of the keyspace with this prefix.
fn own_key(prefix: &[u8], key: &Bytes) -> Option<Bytes> {
    let is_own = if prefix.is_empty() { !key.starts_with(b"~") } else { key.starts_with(prefix) };
    is_own.then(|| key.slice(prefix.len()..))
}
