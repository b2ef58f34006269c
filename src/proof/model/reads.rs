//! Compares lookups and scans with the model.

use std::collections::VecDeque;

use super::dice::Dice;
use super::moment::{KeyspaceModel, NEVER, Stored};
use super::span::{Selection, Span, successor};
use super::store::{Bytes, Iter, Keyspace, Result, Snapshot, TransactionKeyspace};

/// One keyspace, by any of the handles that can read it.
pub trait Readable {
    fn read_one(&self, key: &[u8]) -> Result<Option<Bytes>>;
    fn read_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Bytes>>>;
    fn has(&self, key: &[u8]) -> Result<bool>;
    fn select(&self, selection: &Selection) -> Iter;
}

macro_rules! readable {
    ($($handle:ty),*) => {$(
        impl Readable for $handle {
            fn read_one(&self, key: &[u8]) -> Result<Option<Bytes>> {
                self.get(key)
            }

            fn read_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Bytes>>> {
                self.get_many(keys)
            }

            fn has(&self, key: &[u8]) -> Result<bool> {
                self.contains(key)
            }

            fn select(&self, selection: &Selection) -> Iter {
                match selection {
                    Selection::Range(bounds) => self.range(bounds.clone()),
                    Selection::Prefix(prefix) => self.prefix(prefix),
                }
            }
        }
    )*};
}
readable!(Keyspace, Snapshot, TransactionKeyspace<'_>);

#[derive(Clone, Copy, Debug)]
pub enum End {
    Front,
    Back,
}

impl End {
    pub fn random(dice: &mut Dice) -> Self {
        if dice.one_in(2) { Self::Front } else { Self::Back }
    }
}

pub struct Expected {
    pub key: Bytes,
    pub stored: Stored,
}

/// An iterator, with what it has yielded and what it must still yield.
pub struct CheckedIter {
    iter: Option<Iter>,
    span: Span,
    pub rest: VecDeque<Expected>,
    last_from_front: Option<Bytes>,
    last_from_back: Option<Bytes>,
    has_ended: bool,
    /// Of the entries that it has yielded.
    pub first_expiry_seconds: u64,
}

impl CheckedIter {
    pub fn new(
        reader: &impl Readable,
        selection: &Selection,
        model: &KeyspaceModel,
        now_seconds: u64,
    ) -> Self {
        let span = selection.span();
        let rest = (model.contents.range(span.start.clone()..))
            .take_while(|(key, _)| span.contains(key))
            .filter(|(_, stored)| stored.is_live(now_seconds))
            .map(|(key, stored)| Expected { key: key.clone(), stored: stored.clone() })
            .collect();

        Self {
            iter: Some(reader.select(selection)),
            span,
            rest,
            last_from_front: None,
            last_from_back: None,
            has_ended: false,
            first_expiry_seconds: NEVER,
        }
    }

    pub fn is_open(&self) -> bool {
        self.iter.is_some()
    }

    /// Drops the iterator, and keeps the account of it.
    pub fn abandon(&mut self) {
        self.iter = None;
    }

    /// Takes up to `count` entries from one end.
    pub fn advance(&mut self, end: End, count: usize) -> Result<()> {
        for _ in 0..count {
            let Some(iter) = &mut self.iter else { break };
            let (found, expected) = match end {
                End::Front => (iter.next(), self.rest.pop_front()),
                End::Back => (iter.next_back(), self.rest.pop_back()),
            };

            let entry = expected.as_ref().map(|it| (it.key.clone(), it.stored.value.clone()));
            assert_eq!(found.transpose()?, entry, "broken promise: {end:?} of {:?}", self.span);

            match expected {
                Some(expected) => self.note_yielded(end, expected),
                None => {
                    assert!(iter.next().is_none() && iter.next_back().is_none());
                    self.has_ended = true;
                    self.iter = None;
                }
            }
        }
        Ok(())
    }

    /// Takes from either end at random until the ends meet.
    pub fn finish(&mut self, dice: &mut Dice) -> Result<()> {
        while self.is_open() {
            self.advance(End::random(dice), 3)?;
        }
        Ok(())
    }

    /// The keys on which its answers so far depend.
    pub fn spans_read(&self) -> Vec<Span> {
        if self.has_ended {
            return vec![self.span.clone()];
        }

        let mut spans = Vec::new();
        if let Some(key) = &self.last_from_front {
            spans.push(Span { start: self.span.start.clone(), end: Some(successor(key)) });
        }
        if let Some(key) = &self.last_from_back {
            spans.push(Span { start: key.clone(), end: self.span.end.clone() });
        }
        spans
    }

    fn note_yielded(&mut self, end: End, Expected { key, stored }: Expected) {
        self.first_expiry_seconds = self.first_expiry_seconds.min(stored.expiry_seconds);
        match end {
            End::Front => self.last_from_front = Some(key),
            End::Back => self.last_from_back = Some(key),
        }
    }
}

/// Looks up `keys` in one of the three ways.
pub fn check_lookups(
    reader: &impl Readable,
    keys: &[Bytes],
    model: &KeyspaceModel,
    now_seconds: u64,
    dice: &mut Dice,
) -> Result<()> {
    let expected: Vec<_> = keys.iter().map(|key| model.value(key, now_seconds)).collect();
    if dice.one_in(3) {
        assert_eq!(reader.read_many(keys)?, expected, "broken promise: get_many of {keys:?}");
        return Ok(());
    }

    for (key, value) in keys.iter().zip(expected) {
        if dice.one_in(3) {
            assert_eq!(reader.has(key)?, value.is_some(), "broken promise: contains {key:?}");
        } else {
            assert_eq!(reader.read_one(key)?, value, "broken promise: get of {key:?}");
        }
    }
    Ok(())
}

/// Scans all of a keyspace in each direction.
pub fn check_whole(reader: &impl Readable, model: &KeyspaceModel, now_seconds: u64) -> Result<()> {
    for end in [End::Front, End::Back] {
        CheckedIter::new(reader, &Selection::ALL, model, now_seconds).advance(end, usize::MAX)?;
    }
    Ok(())
}

/// Scans a random range in each direction, and looks up a stretch of keys.
pub fn check_reads(
    reader: &impl Readable,
    model: &KeyspaceModel,
    now_seconds: u64,
    dice: &mut Dice,
) -> Result<()> {
    let selection = dice.selection();
    let ends = if dice.one_in(2) { [End::Front, End::Back] } else { [End::Back, End::Front] };
    for end in ends {
        CheckedIter::new(reader, &selection, model, now_seconds).advance(end, usize::MAX)?;
    }

    let keys = dice.neighbours(1..24);
    check_lookups(reader, &keys, model, now_seconds, dice)
}
