//! The range deletions of one memtable or sorted run.

use std::sync::Arc;

use crate::key::{End, KeyRange};

#[derive(Clone, Debug)]
pub struct Deletion {
    pub range: KeyRange,
    /// Its place among a memtable's writes. A table's deletions precede all its entries.
    pub sequence: u64,
}

/// An immutable set of deleted ranges, cheap to clone and to add to.
///
/// Layers are sorted and disjoint within themselves, oldest first, and merge like the digits of
/// a binary counter. So adding and searching take logarithmic time, however the ranges overlap.
#[derive(Clone, Debug, Default)]
pub struct Deletions {
    layers: Vec<Arc<[Deletion]>>,
}

impl Deletions {
    pub fn of(ranges: impl IntoIterator<Item = KeyRange>) -> Self {
        let ranges = KeyRange::union(ranges).into_iter();
        let layer: Arc<[_]> = ranges.map(|range| Deletion { range, sequence: 0 }).collect();
        Self { layers: if layer.is_empty() { Vec::new() } else { vec![layer] } }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.layers.is_empty()
    }

    /// Adds a deletion newer than all so far.
    pub fn push(&mut self, range: KeyRange, sequence: u64) {
        let mut newest = vec![Deletion { range, sequence }];
        while let Some(older) = self.layers.pop_if(|older| older.len() < 2 * newest.len()) {
            newest = overlay(newest, &older);
        }
        self.layers.push(newest.into());
    }

    /// The newest deletion that covers `key`.
    #[inline]
    pub fn covering(&self, key: &[u8]) -> Option<&Deletion> {
        self.layers.iter().rev().find_map(|layer| {
            let next = layer.partition_point(|deletion| !deletion.range.end.is_after(key));
            layer.get(next).filter(|deletion| deletion.range.start <= key)
        })
    }

    /// The deleted ranges, in no order and perhaps overlapping.
    pub fn ranges(&self) -> impl Iterator<Item = KeyRange> {
        self.layers.iter().flat_map(|layer| layer.iter()).map(|deletion| deletion.range.clone())
    }
}

/// All of `newer`, and the parts of `older` that it leaves uncovered.
fn overlay(mut newer: Vec<Deletion>, older: &[Deletion]) -> Vec<Deletion> {
    let mut uncovered = Vec::new();
    for Deletion { range, sequence } in older {
        let mut keep = |start, end| {
            let range = KeyRange { start, end };
            if !range.is_empty() {
                uncovered.push(Deletion { range, sequence: *sequence });
            }
        };
        let first = newer.partition_point(|cover| !cover.range.end.is_after(&range.start));
        let mut rest = End::Before(range.start.clone());
        for cover in newer[first..].iter().take_while(|cover| cover.range.overlaps(range)) {
            if let End::Before(start) = std::mem::replace(&mut rest, cover.range.end.clone()) {
                keep(start, End::Before(cover.range.start.clone()));
            }
        }
        if let End::Before(start) = rest {
            keep(start, range.end.clone());
        }
    }
    newer.append(&mut uncovered);
    newer.sort_by(|a, b| a.range.start.cmp(&b.range.start));
    newer
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn the_newest_covering_deletion_is_found() {
        let mut rng = StdRng::seed_from_u64(1);
        let (mut deletions, mut newest) = (Deletions::default(), [None; 256]);
        for sequence in 0..2000 {
            let start: u8 = rng.random();
            let range = match start.checked_add(rng.random_range(1..12)) {
                Some(end) => KeyRange::from_bounds(&([start]..[end])),
                None => KeyRange::from_bounds(&([start]..)),
            };
            let end = range.end.key().map_or(256, |end| end[0].into());
            newest[start.into()..end].fill(Some(sequence));
            deletions.push(range, sequence);
            for (key, expected) in (0..=255).zip(newest) {
                assert_eq!(deletions.covering(&[key]).map(|found| found.sequence), expected);
            }
        }
        assert!(deletions.layers.len() <= 9);
    }
}
