//! Gathers what a new table's filter is built from.

use super::header::{FilterBits, FilterHeader};
use crate::base::events::event;
use crate::filter::{
    CustomName, FilterKind, FilterPolicy, GuardedFilter, KeyHash, KeyHashes, NamedFilter,
    PrefixRule,
};

pub struct FilterBuilder {
    prefix_rule: Option<PrefixRule>,
    entries: Entries,
}

/// The keys and rows so far.
enum Entries {
    Unwanted,
    Hashed(FilterKind, KeyHashes),
    /// End to end, for a custom filter.
    Whole {
        name: CustomName,
        code: GuardedFilter,
        bytes: Vec<u8>,
        ends: Vec<usize>,
    },
}

impl FilterBuilder {
    pub fn new(policy: &FilterPolicy) -> Self {
        let entries = match (policy.kind, policy.custom) {
            (None, _) => Entries::Unwanted,
            (_, Some(NamedFilter { name, code: Some(code) })) => {
                Entries::Whole { name, code, bytes: Vec::new(), ends: Vec::new() }
            }
            // A tool that inherits a store's policy does not have the code of its custom filter.
            (Some(FilterKind::Custom), _) => {
                Entries::Hashed(FilterKind::Bloom, KeyHashes::default())
            }
            (Some(kind), _) => Entries::Hashed(kind, KeyHashes::default()),
        };
        Self { prefix_rule: policy.prefix_rule, entries }
    }

    /// `shared` is how many leading bytes the key shares with the one before.
    #[inline]
    pub fn add(&mut self, key: &[u8], shared: usize) {
        // A row is new unless the key before starts with it too.
        let new_rows = |rule: PrefixRule| rule.rows(key).filter(|row| row.len() > shared);
        match &mut self.entries {
            Entries::Unwanted => {}
            Entries::Hashed(_, hashes) => {
                hashes.push(KeyHash::of(key));
                if let Some(rule) = self.prefix_rule {
                    new_rows(rule).for_each(|row| hashes.push(KeyHash::of_row(row)));
                }
            }
            Entries::Whole { bytes, ends, .. } => {
                let rows = self.prefix_rule.into_iter().flat_map(new_rows);
                for entry in rows.filter(|row| row.len() < key.len()).chain([key]) {
                    bytes.extend_from_slice(entry);
                    ends.push(bytes.len());
                }
            }
        }
    }

    /// The keys and rows that the filter will hold.
    pub fn entries(&self) -> usize {
        match &self.entries {
            Entries::Unwanted => 0,
            Entries::Hashed(_, hashes) => hashes.count(),
            Entries::Whole { ends, .. } => ends.len(),
        }
    }

    /// The bytes of the keys that are kept whole.
    pub fn key_bytes(&self) -> usize {
        if let Entries::Whole { bytes, .. } = &self.entries { bytes.len() } else { 0 }
    }

    /// The header and the parts of a filter that will be written at `offset`.
    pub fn finish(
        &mut self,
        bits: FilterBits,
        offset: u64,
    ) -> Option<(FilterHeader, Vec<Vec<u8>>)> {
        match std::mem::replace(&mut self.entries, Entries::Unwanted) {
            Entries::Hashed(kind, hashes) => {
                Some(FilterHeader::build(kind, self.prefix_rule, hashes, bits, offset))
            }
            Entries::Whole { name, code, bytes, ends } if !ends.is_empty() => {
                let starts = [0].iter().chain(&ends);
                let keys: Vec<_> = starts.zip(&ends).map(|(&at, &end)| &bytes[at..end]).collect();
                let warn = |fault| event!(Warn, "a table gets no filter: {name:?} {fault}");
                let built = code.build(&keys, bits.budgeted).map_err(warn).ok()?;
                Some(FilterHeader::custom(name, built, self.prefix_rule, keys.len(), bits, offset))
            }
            _ => None,
        }
    }
}
