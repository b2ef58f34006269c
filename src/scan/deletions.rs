//! The range deletions of one memtable or sorted run.

use std::sync::Arc;

use bytes::BytesMut;

use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;

#[derive(Clone, Debug)]
pub struct Deletion {
    pub range: KeyRange,
    /// It hides a memtable's entries of earlier commits. A table's deletions hide none of the
    /// table's own entries, and so have the number 0.
    pub sequence: Sequence,
}

/// An immutable set of deleted ranges, cheap to clone and to add to.
///
/// Layers are sorted and disjoint within themselves, oldest first, and merge like the digits of
/// a binary counter. So adding and searching take logarithmic time, however the ranges overlap.
#[derive(Clone, Debug, Default)]
pub struct Deletions {
    layers: Option<Arc<Vec<Arc<Layer>>>>,
}

/// It is boxed so that sharing a finished layer does not copy it.
type Layer = Box<[Deletion]>;

impl Deletions {
    pub const NONE: Self = Self { layers: None };

    pub fn of(ranges: impl IntoIterator<Item = KeyRange>) -> Self {
        let ranges = ranges.into_iter().filter(|range| !range.is_empty());
        let mut layer: Vec<_> =
            ranges.map(|range| Deletion { range, sequence: Sequence::ZERO }).collect();
        if layer.is_empty() {
            return Self::NONE;
        }

        layer.sort_unstable_by(|a, b| a.range.start.cmp(&b.range.start));
        layer.dedup_by(|next, kept| kept.range.absorb(&next.range));
        Self { layers: Some(Arc::new(vec![Arc::new(layer.into())])) }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.layers.is_none()
    }

    /// Adds a deletion that is no older than any so far.
    pub fn push(&mut self, range: KeyRange, sequence: Sequence) {
        let layers = Arc::make_mut(self.layers.get_or_insert_default());
        let range = range.copy_into(&mut BytesMut::with_capacity(range.key_bytes()));
        let mut newest = vec![Deletion { range, sequence }];
        while let Some(older) = layers.pop_if(|older| older.len() < 2 * newest.len()) {
            newest = overlay(&newest, &older);
        }
        layers.push(Arc::new(newest.into()));
    }

    /// The newest deletion that covers `key`.
    #[inline]
    pub fn covering(&self, key: &[u8]) -> Option<&Deletion> {
        let mut layers = self.layers.as_ref()?.iter().rev();
        layers.find_map(|layer| {
            ending_after(layer, key).first().filter(|next| next.range.start <= key)
        })
    }

    /// Whether any key of `range` is deleted.
    pub fn overlap(&self, range: &KeyRange) -> bool {
        self.overlapping(range).next().is_some()
    }

    /// The deletions that reach into `range`, in no order.
    pub fn overlapping(&self, range: &KeyRange) -> impl Iterator<Item = &Deletion> {
        self.layers().flat_map(|layer| {
            let later = ending_after(layer, &range.start).iter();
            later.take_while(|deletion| deletion.range.overlaps(range))
        })
    }

    /// The deleted ranges, in no order and perhaps overlapping.
    pub fn ranges(&self) -> impl Iterator<Item = KeyRange> {
        self.layers().flatten().map(|deletion| deletion.range.clone())
    }

    fn layers(&self) -> impl Iterator<Item = &[Deletion]> {
        self.layers.iter().flat_map(|layers| layers.iter().map(|layer| &layer[..]))
    }
}

/// The deletions of a layer that end after `key`.
#[inline]
fn ending_after<'a>(layer: &'a [Deletion], key: &[u8]) -> &'a [Deletion] {
    &layer[layer.partition_point(|deletion| !deletion.range.end.is_after(key))..]
}

/// All of `newer`, and the parts of `older` that it leaves uncovered, in order.
fn overlay(newer: &[Deletion], older: &[Deletion]) -> Vec<Deletion> {
    let mut merged = Vec::with_capacity(newer.len() + older.len());
    let mut unmerged = newer.iter().peekable();
    for &Deletion { ref range, sequence } in older {
        let later = ending_after(newer, &range.start).iter().map(|cover| &cover.range);
        let covers = later.take_while(|cover| cover.overlaps(range)).cloned();
        for part in range.without(covers) {
            while let Some(earlier) = unmerged.next_if(|next| next.range.start < part.start) {
                merged.push(earlier.clone());
            }
            merged.push(Deletion { range: part, sequence });
        }
    }
    merged.extend(unmerged.cloned());
    merged
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn the_newest_covering_deletion_is_found() {
        let mut rng = StdRng::seed_from_u64(1);
        let (mut deletions, mut newest) = (Deletions::default(), [None; 256]);
        for sequence in (0..2000).map(Sequence) {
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
        assert!(deletions.layers().count() <= 9);
    }
}
