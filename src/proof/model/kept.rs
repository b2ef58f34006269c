//! Snapshots, half-used iterators and open transactions, which are kept while a history goes on.
//!
//! One whose read fails is dropped, since nobody knows how far that read had come.

use rand::RngExt;

use super::dice::Dice;
use super::moment::Moment;
use super::reads::{CheckedIter, End, check_reads, check_whole};
use super::span::Span;
use super::store::{Db, Result, Snapshot};
use super::transaction::OpenTransaction;

/// Of each kind.
const MAX_KEPT: usize = 4;

struct KeptSnapshot {
    snapshot: Snapshot,
    moment: Moment,
}

#[derive(Default)]
pub struct Kept {
    snapshots: Vec<KeptSnapshot>,
    iterators: Vec<CheckedIter>,
    transactions: Vec<OpenTransaction>,
}

impl Kept {
    /// Starts one more reader of `db`, which must be at `moment`.
    pub fn add_reader(&mut self, db: &Db, moment: Moment, dice: &mut Dice) -> Result<()> {
        if dice.one_in(3) {
            let model = &moment.keyspaces[dice.keyspace(moment.keyspaces.len())];
            let selection = dice.selection();
            let mut iter = CheckedIter::new(&model.handle, &selection, model, moment.now_seconds);
            iter.advance(End::random(dice), dice.rng.random_range(0..3))?;
            keep(&mut self.iterators, iter);
        } else {
            keep(&mut self.snapshots, KeptSnapshot { snapshot: db.snapshot(), moment });
        }
        Ok(())
    }

    /// Begins one more transaction in `db`, which must be at `moment`.
    pub fn add_transaction(&mut self, db: &Db, moment: Moment, dice: &mut Dice) -> Result<()> {
        let mut transaction = OpenTransaction::begin(db, moment);
        transaction.work(dice)?;
        keep(&mut self.transactions, transaction);
        Ok(())
    }

    /// Goes on with a snapshot, an iterator and a transaction.
    pub fn revisit(&mut self, dice: &mut Dice) -> Result<()> {
        if let Some(kept) = take_any(&mut self.snapshots, dice) {
            kept.check(dice)?;
            self.snapshots.push(kept);
        }

        if let Some(mut iter) = take_any(&mut self.iterators, dice) {
            if dice.one_in(3) {
                iter.finish(dice)?;
            } else {
                iter.advance(End::random(dice), dice.rng.random_range(1..20))?;
                self.iterators.push(iter);
            }
        }

        if let Some(mut transaction) = self.take_transaction(dice) {
            transaction.work(dice)?;
            self.transactions.push(transaction);
        }
        Ok(())
    }

    /// Reads each snapshot whole and each iterator to its end, and drops the transactions.
    pub fn finish(self, dice: &mut Dice) -> Result<()> {
        for KeptSnapshot { snapshot, moment } in self.snapshots {
            for model in &moment.keyspaces {
                check_whole(&snapshot.keyspace(&model.handle), model, moment.now_seconds)?;
            }
        }

        for mut iter in self.iterators {
            iter.finish(dice)?;
        }
        Ok(())
    }

    pub fn take_transaction(&mut self, dice: &mut Dice) -> Option<OpenTransaction> {
        take_any(&mut self.transactions, dice)
    }

    /// Must be told of all that is committed.
    pub fn note_write(&mut self, keyspace: &'static str, span: &Span) {
        for transaction in &mut self.transactions {
            transaction.note_write(keyspace, span.clone());
        }
    }

    pub fn note_drop(&mut self, keyspace: &'static str) {
        for transaction in &mut self.transactions {
            transaction.note_drop(keyspace);
        }
    }
}

impl KeptSnapshot {
    fn check(&self, dice: &mut Dice) -> Result<()> {
        let model = &self.moment.keyspaces[dice.keyspace(self.moment.keyspaces.len())];
        check_reads(&self.snapshot.keyspace(&model.handle), model, self.moment.now_seconds, dice)
    }
}

fn keep<T>(kept: &mut Vec<T>, new: T) {
    if kept.len() == MAX_KEPT {
        kept.remove(0);
    }
    kept.push(new);
}

fn take_any<T>(kept: &mut Vec<T>, dice: &mut Dice) -> Option<T> {
    if kept.is_empty() {
        return None;
    }
    Some(kept.remove(dice.rng.random_range(0..kept.len())))
}
