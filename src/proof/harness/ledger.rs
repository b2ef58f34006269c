//! What a store has been asked and has promised, and so what it may hold after a crash.

use std::sync::Arc;

use bytes::Bytes;

use super::contents::Entries;
use crate::proof::model::Contents;

/// The entries of all keyspaces, under the keys that [`entries`](super::contents::entries) gives them.
pub type State = Contents;

#[derive(Clone)]
pub struct Ledger {
    /// The last state that is known to be durable, then the one after each write since.
    states: Vec<Arc<State>>,
    /// The index of the state after the last write that returned.
    acknowledged: usize,
    pub now_seconds: u64,
    /// How many different keys are written.
    pub key_count: u32,
}

impl Ledger {
    pub fn new(key_count: u32) -> Self {
        Self { states: vec![Arc::default()], acknowledged: 0, now_seconds: 0, key_count }
    }

    pub fn latest(&self) -> Arc<State> {
        self.states[self.states.len() - 1].clone()
    }

    /// From now on, the store may be found in `state`.
    pub fn begin(&mut self, state: State) {
        self.states.push(Arc::new(state));
    }

    /// The write that was begun has said that it had no effect.
    pub fn abandon(&mut self) {
        self.states.pop();
    }

    pub fn acknowledge(&mut self) {
        self.acknowledged = self.states.len() - 1;
    }

    pub fn note_sync(&mut self) {
        self.states.drain(..self.acknowledged);
        self.acknowledged = 0;
    }

    pub fn lose_power(&mut self) {
        self.acknowledged = 0;
    }

    pub fn value<'a>(&self, state: &'a State, key: &[u8]) -> Option<&'a Bytes> {
        let stored = state.get(key)?;
        stored.is_live(self.now_seconds).then_some(&stored.value)
    }

    /// The state that `found` shows. It must be one that the promise allows.
    pub fn identify(&self, found: &Entries) -> Arc<State> {
        match self.states.iter().rposition(|state| self.shows_as(state, found)) {
            Some(at) if at >= self.acknowledged => self.states[at].clone(),
            Some(at) => panic!("broken promise: {} writes are lost", self.acknowledged - at),
            None => panic!("broken promise: no prefix of the history with all synced writes"),
        }
    }

    /// What a recovery has shown must stay, whatever happens next.
    pub fn settle(&mut self, found: &Entries) {
        self.states = vec![self.identify(found)];
        self.acknowledged = 0;
    }

    fn shows_as(&self, state: &State, found: &Entries) -> bool {
        let live = state.iter().filter(|(_, stored)| stored.is_live(self.now_seconds));
        let expected = live.map(|(key, stored)| (key, &stored.value));
        expected.eq(found.iter().map(|(key, value)| (key, value)))
    }
}
