//! Sorted keys laid out for searching: mostly a binary search over a flat array of integers.

use crate::key::{head, shared_len};

/// How many heads one entry of the summary stands for: two cache lines of them.
pub const GROUP: usize = 16;

#[derive(Default)]
pub struct Fences {
    /// What all keys start with.
    common: Box<[u8]>,
    /// The head of what follows `common` in each key.
    heads: Box<[u64]>,
    /// The last head of each whole group. It is small enough to stay in the cache, so that a
    /// search misses once, in its group, and not at every step.
    summary: Box<[u64]>,
    /// What follows `common` in each key, end to end. Needed only where heads are equal.
    rests: Box<[u8]>,
    rest_ends: Box<[usize]>,
}

impl Fences {
    /// `keys` must be in order.
    pub fn new(keys: &[&[u8]]) -> Self {
        let Some(first) = keys.first() else { return Self::default() };
        let common = keys.iter().fold(*first, |common, key| &common[..shared_len(common, key)]);
        let rests = || keys.iter().map(|key| &key[common.len()..]);
        let mut end = 0;
        let rest_ends = rests().map(|rest| {
            end += rest.len();
            end
        });
        Self {
            common: common.into(),
            heads: rests().map(head).collect(),
            summary: rests().skip(GROUP - 1).step_by(GROUP).map(head).collect(),
            rests: rests().flatten().copied().collect(),
            rest_ends: rest_ends.collect(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let arrays =
            size_of_val(&*self.heads) + size_of_val(&*self.summary) + size_of_val(&*self.rest_ends);
        self.common.len() + self.rests.len() + arrays
    }

    pub fn key(&self, at: usize) -> Vec<u8> {
        [&self.common, self.rest(at)].concat()
    }

    fn rest(&self, at: usize) -> &[u8] {
        let start = at.checked_sub(1).map_or(0, |before| self.rest_ends[before]);
        &self.rests[start..self.rest_ends[at]]
    }

    /// How many of the keys are below `key`.
    #[inline]
    pub fn count_below(&self, key: &[u8]) -> usize {
        self.count_below_hinting(key, |_| {})
    }

    /// Like `count_below`. `hint` is told early of the group in which the count will probably
    /// end, so that the caller can fetch what goes with it.
    #[inline]
    pub fn count_below_hinting(&self, key: &[u8], hint: impl FnOnce(usize)) -> usize {
        self.count(key, |fence, key| fence < key, hint)
    }

    /// How many of the keys are at or below `key`.
    #[inline]
    pub fn count_up_to(&self, key: &[u8]) -> usize {
        self.count(key, |fence, key| fence <= key, |_| {})
    }

    #[inline(always)]
    fn count(
        &self,
        mut key: &[u8],
        counts: impl Fn(&[u8], &[u8]) -> bool,
        hint: impl FnOnce(usize),
    ) -> usize {
        if !self.common.is_empty() {
            match key.strip_prefix(&*self.common) {
                Some(rest) => key = rest,
                None if key < &*self.common => return 0,
                None => return self.heads.len(),
            }
        }
        let key_head = head(key);
        let start = GROUP * self.summary.partition_point(|&head| head < key_head);
        hint(start);
        let group = self.heads[start..].iter().take(GROUP);
        let low = start + group.filter(|&&head| head < key_head).count();
        if self.heads.get(low) == Some(&key_head) { self.break_tie(low, key, counts) } else { low }
    }

    /// Goes on from the first key with the same head as `key`.
    #[inline(never)]
    fn break_tie(
        &self,
        mut low: usize,
        key: &[u8],
        counts: impl Fn(&[u8], &[u8]) -> bool,
    ) -> usize {
        let mut high = self.heads.partition_point(|&head| head <= self.heads[low]);
        while low < high {
            let middle = low.midpoint(high);
            if counts(self.rest(middle), key) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn counts_agree_with_a_plain_search() {
        let mut rng = StdRng::seed_from_u64(3);
        let mut key = |prefix: &[u8]| -> Vec<u8> {
            let tail = (0..rng.random_range(0..14)).map(|_| u8::from(rng.random_ratio(1, 5)));
            prefix.iter().copied().chain(tail).collect()
        };
        for (count, prefix) in [(0, &b""[..]), (1, b"\0\x01"), (200, b""), (200, b"\0\0\x01")] {
            let mut keys: Vec<_> = (0..count).map(|_| key(prefix)).collect();
            keys.sort();
            let fences = Fences::new(&keys.iter().map(Vec::as_slice).collect::<Vec<_>>());
            for probe in (0..2000).map(|turn| key(if turn % 2 == 0 { prefix } else { b"" })) {
                assert_eq!(fences.count_below(&probe), keys.partition_point(|key| *key < probe));
                assert_eq!(fences.count_up_to(&probe), keys.partition_point(|key| *key <= probe));
            }
        }
    }
}
