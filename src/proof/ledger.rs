//! What a store has been asked and has promised, and so what it may hold after a crash.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::Entries;

/// A value, and the second at which it expires.
pub type Held = (Bytes, u64);
pub type State = BTreeMap<Bytes, Held>;

pub const NEVER: u64 = u64::MAX;

#[derive(Clone)]
pub struct Ledger {
    /// The last state that is known to be durable, then the one after each write since.
    states: Vec<Arc<State>>,
    /// The state after the last write that returned.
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
        self.states.drain(..std::mem::take(&mut self.acknowledged));
    }

    pub fn lose_power(&mut self) {
        self.acknowledged = 0;
    }

    pub fn value<'a>(&self, state: &'a State, key: &[u8]) -> Option<&'a Bytes> {
        state.get(key).filter(|(_, expiry)| self.now_seconds < *expiry).map(|(value, _)| value)
    }

    /// The state that `found` shows. It must be one that the promise allows.
    pub fn identify(&self, found: &Entries) -> Arc<State> {
        let matches = |state: &Arc<State>| {
            let live = state.iter().filter(|(_, (_, expiry))| self.now_seconds < *expiry);
            live.map(|(key, (value, _))| (key, value)).eq(found.iter().map(|(k, v)| (k, v)))
        };
        match self.states.iter().rposition(matches) {
            Some(at) if at >= self.acknowledged => self.states[at].clone(),
            Some(at) => panic!("broken promise: {} writes are lost", self.acknowledged - at),
            None => panic!("broken promise: no prefix of the history with all synced writes"),
        }
    }

    /// What a recovery has shown must stay, whatever happens next.
    pub fn settle(&mut self, found: &Entries) {
        (self.states, self.acknowledged) = (vec![self.identify(found)], 0);
    }
}
