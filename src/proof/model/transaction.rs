//! An open transaction, and the rule by which its commit must succeed or fail.

use rand::RngExt;

use super::dice::Dice;
use super::moment::{Moment, NEVER};
use super::reads::{CheckedIter, End, Expected, check_lookups};
use super::span::Span;
use super::store::{Db, Error, Result, Transaction};
use super::write::{Change, Write};

/// So many scans make a transaction sort what it has read, and take out the repeats.
const MANY_SCANS: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Commits,
    Conflicts,
    KeyspaceDropped,
}

struct KeyspaceSpan {
    keyspace: &'static str,
    span: Span,
}

struct KeyspaceIter {
    keyspace: &'static str,
    iter: CheckedIter,
}

pub struct OpenTransaction {
    transaction: Transaction,
    /// The store at its start, with its own writes on top.
    view: Moment,
    pub changes: Vec<Change>,
    lookups: Vec<KeyspaceSpan>,
    scans: Vec<KeyspaceIter>,
    /// Of the stored values that it has looked up.
    first_expiry_seconds: u64,
    written_by_others: Vec<KeyspaceSpan>,
    dropped_keyspaces: Vec<&'static str>,
}

impl OpenTransaction {
    pub fn begin(db: &Db, moment: Moment) -> Self {
        Self {
            transaction: db.begin(),
            view: moment,
            changes: Vec::new(),
            lookups: Vec::new(),
            scans: Vec::new(),
            first_expiry_seconds: NEVER,
            written_by_others: Vec::new(),
            dropped_keyspaces: Vec::new(),
        }
    }

    pub fn note_write(&mut self, keyspace: &'static str, span: Span) {
        self.written_by_others.push(KeyspaceSpan { keyspace, span });
    }

    pub fn note_drop(&mut self, keyspace: &'static str) {
        self.note_write(keyspace, Span::ALL);
        self.dropped_keyspaces.push(keyspace);
    }

    /// Takes a few random steps, and checks each read.
    pub fn work(&mut self, dice: &mut Dice) -> Result<()> {
        let keyspace = dice.keyspace(self.view.keyspaces.len());

        for _ in 0..dice.rng.random_range(1..5) {
            match dice.rng.random_range(0..100) {
                0..30 => self.write(keyspace, dice.write()),
                30..42 => {
                    for write in dice.stretch() {
                        self.write(keyspace, write);
                    }
                }
                42..62 => self.look_up(keyspace, dice)?,
                62..85 => self.scan(keyspace, dice)?,
                85..98 => self.resume_scan(dice)?,
                _ => {
                    for _ in 0..MANY_SCANS {
                        self.scan(keyspace, dice)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// What must come of a commit at this time.
    pub fn verdict(&self, now_seconds: u64) -> Verdict {
        if self.changes.is_empty() {
            return Verdict::Commits;
        }
        if self.has_read_what_has_changed(now_seconds) {
            return Verdict::Conflicts;
        }

        let is_lost = |change: &Change| {
            let span = change.write.span();
            span.contains(&span.start) && self.dropped_keyspaces.contains(&change.keyspace)
        };
        if self.changes.iter().any(is_lost) { Verdict::KeyspaceDropped } else { Verdict::Commits }
    }

    /// Commits, and checks the outcome. Only an error that is no verdict is returned.
    pub fn commit(self, expected: Verdict) -> Result<()> {
        let found = match self.transaction.commit() {
            Ok(()) => Verdict::Commits,
            Err(Error::Conflict) => Verdict::Conflicts,
            Err(Error::KeyspaceDropped { .. }) => Verdict::KeyspaceDropped,
            Err(error) => return Err(error),
        };
        assert_eq!(found, expected, "broken promise: the verdict on a transaction");
        Ok(())
    }

    fn has_read_what_has_changed(&self, now_seconds: u64) -> bool {
        let is_written = |keyspace: &str, span: &Span| {
            let mut writes = self.written_by_others.iter();
            writes.any(|write| write.keyspace == keyspace && write.span.overlaps(span))
        };
        let has_changed = |scan: &KeyspaceIter| {
            scan.iter.first_expiry_seconds <= now_seconds
                || scan.iter.spans_read().iter().any(|span| is_written(scan.keyspace, span))
        };

        self.first_expiry_seconds <= now_seconds
            || self.lookups.iter().any(|lookup| is_written(lookup.keyspace, &lookup.span))
            || self.scans.iter().any(has_changed)
    }

    fn has_written(&self, keyspace: &str, key: &[u8]) -> bool {
        let mut changes = self.changes.iter();
        changes.any(|change| change.keyspace == keyspace && change.write.span().contains(key))
    }

    fn write(&mut self, keyspace: usize, write: Write) {
        let model = &mut self.view.keyspaces[keyspace];
        write.add_to_transaction(&mut self.transaction, &model.handle);
        write.apply(&mut model.contents, self.view.now_seconds);
        self.changes.push(Change { keyspace: model.name, write });
    }

    fn look_up(&mut self, keyspace: usize, dice: &mut Dice) -> Result<()> {
        let model = &self.view.keyspaces[keyspace];
        let keys = dice.neighbours(1..4);
        let reader = self.transaction.keyspace(&model.handle);
        check_lookups(&reader, &keys, model, self.view.now_seconds, dice)?;

        for key in &keys {
            // Its own write answers that, whatever others do.
            if self.has_written(model.name, key) {
                continue;
            }

            self.lookups.push(KeyspaceSpan { keyspace: model.name, span: Span::of_key(key) });
            if let Some(stored) = model.contents.get(key)
                && stored.is_live(self.view.now_seconds)
            {
                self.first_expiry_seconds = self.first_expiry_seconds.min(stored.expiry_seconds);
            }
        }
        Ok(())
    }

    fn scan(&mut self, keyspace: usize, dice: &mut Dice) -> Result<()> {
        let model = &self.view.keyspaces[keyspace];
        let reader = self.transaction.keyspace(&model.handle);
        let mut iter = CheckedIter::new(&reader, &dice.selection(), model, self.view.now_seconds);

        // The time to live of its own writes starts only at the commit.
        for Expected { key, stored } in &mut iter.rest {
            if stored.expiry_seconds != NEVER && self.has_written(model.name, key) {
                stored.expiry_seconds = NEVER;
            }
        }

        let count = if dice.one_in(2) { usize::MAX } else { dice.rng.random_range(0..4) };
        iter.advance(End::random(dice), count)?;
        if dice.one_in(2) {
            iter.abandon();
        }
        self.scans.push(KeyspaceIter { keyspace: model.name, iter });
        Ok(())
    }

    fn resume_scan(&mut self, dice: &mut Dice) -> Result<()> {
        let Some(scan) = self.scans.iter_mut().find(|scan| scan.iter.is_open()) else {
            return Ok(());
        };
        scan.iter.advance(End::random(dice), dice.rng.random_range(1..40))
    }
}
