//! The block cache, which holds uncompressed data blocks and large values.
//!
//! It is cut into shards, each with its own lock. A shard evicts by the clock algorithm: a hand
//! goes round its blocks, lowers each one's use count, and evicts one whose count is zero.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use bytes::Bytes;
use parking_lot::RwLock;

use super::admission::AdmissionFilter;
use crate::filter::{prefetch, scramble};

/// The usual size of a block, by which a shard estimates how many it holds.
const USUAL_BLOCK_BYTES: usize = 4096;
/// Roughly what a block costs beside its bytes: its slot, its map entry, its allocation.
const OVERHEAD_BYTES: usize = 128;
const MIN_SHARD_BYTES: usize = 1 << 20;
const MAX_SHARDS: usize = 64;
/// How many turns of the clock a much-used block outlasts.
const MAX_USE_COUNT: u8 = 3;
const CACHE_LINE_BYTES: usize = 64;
const PREFETCHED_LINES: usize = 8;

/// Names a block of a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CacheKey {
    /// The file's id mixed with `position`. The mixing loses nothing, so two keys are equal only
    /// if their files are, and the id need not be kept.
    hash: u64,
    position: u64,
}

impl CacheKey {
    /// `position` is a block's number in a table, or a value's offset in a value file.
    #[inline]
    pub fn new(file_id: u64, position: u64) -> Self {
        let hash = scramble(file_id.rotate_left(32) ^ position);
        Self { hash, position }
    }
}

impl Hash for CacheKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}

/// Passes on the hash that a `CacheKey` already has.
#[derive(Default)]
struct IdentityHasher(u64);

impl Hasher for IdentityHasher {
    fn write(&mut self, _: &[u8]) {}

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// Why a block is wanted, which decides what it may displace.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CachePriority {
    /// A lookup's block may evict others, and each hit keeps it longer.
    Lookup,
    /// A scan's block takes only free space.
    Scan,
}

pub struct BlockCache {
    /// Empty if the cache is turned off.
    shards: Box<[PaddedShard]>,
}

/// Keeps each lock on cache lines of its own.
#[repr(align(128))]
struct PaddedShard(RwLock<Shard>);

impl BlockCache {
    /// With `uses_admission_filter`, a full cache admits a block only if it was asked for lately.
    pub fn new(capacity_bytes: usize, uses_admission_filter: bool) -> Self {
        let shard_count = match capacity_bytes {
            0 => 0,
            _ => (capacity_bytes / MIN_SHARD_BYTES).clamp(1, MAX_SHARDS),
        };

        let mut shards = Vec::with_capacity(shard_count);
        for _ in 0..shard_count {
            let shard = Shard::new(capacity_bytes / shard_count, uses_admission_filter);
            shards.push(PaddedShard(RwLock::new(shard)));
        }
        Self { shards: shards.into() }
    }

    /// The memory that the cached blocks take.
    pub fn bytes(&self) -> usize {
        self.shards.iter().map(|shard| shard.0.read().used_bytes).sum()
    }

    /// The block, for a caller that needs it for longer than a lock should be held.
    pub fn get(&self, key: CacheKey, priority: CachePriority) -> Option<Bytes> {
        self.read(key, priority, Bytes::clone)
    }

    /// Lends the block to `read`, which spares counting a reference to it.
    ///
    /// `read` runs under the shard's lock. It must be brief, and must not come back to the cache.
    #[inline]
    pub fn read<T>(
        &self,
        key: CacheKey,
        priority: CachePriority,
        read: impl FnOnce(&Bytes) -> T,
    ) -> Option<T> {
        let shard = self.shard_for(key)?.read();
        let slot = shard.slots.get(&key)?;

        // A search walks the first lines one after the other, and would wait for each.
        let line_starts = slot.block.iter().step_by(CACHE_LINE_BYTES).take(PREFETCHED_LINES);
        line_starts.for_each(|byte| prefetch(byte));

        let use_count = slot.use_count.load(Relaxed);
        if priority == CachePriority::Lookup && use_count < MAX_USE_COUNT {
            slot.use_count.store(use_count + 1, Relaxed);
        }
        Some(read(&slot.block))
    }

    /// Keeps a copy of `block` if it is admitted, and says whether it was.
    pub fn offer(&self, key: CacheKey, block: &[u8], priority: CachePriority) -> bool {
        match self.shard_for(key) {
            Some(shard) => shard.write().offer(key, block, priority),
            None => false,
        }
    }

    /// Removes the blocks of a table that nobody will read again.
    pub fn remove_table(&self, file_id: u64, blocks: usize) {
        for number in 0..blocks as u64 {
            let key = CacheKey::new(file_id, number);
            let Some(shard) = self.shard_for(key) else { return };
            shard.write().remove(key);
        }
    }

    fn shard_for(&self, key: CacheKey) -> Option<&RwLock<Shard>> {
        // Neither the map nor the admission filter uses these eight bits.
        let spare_bits = (key.hash >> 32) as u8;
        let index = (usize::from(spare_bits) * self.shards.len()) >> 8;
        self.shards.get(index).map(|shard| &shard.0)
    }
}

struct CachedBlock {
    block: Bytes,
    /// Where its key is in the shard's `ring`.
    ring_index: u32,
    /// Goes up by one for each lookup, and down by one each time the hand passes.
    use_count: AtomicU8,
}

/// `slots` and `ring` always have the same keys.
struct Shard {
    capacity_bytes: usize,
    used_bytes: usize,
    slots: HashMap<CacheKey, CachedBlock, BuildHasherDefault<IdentityHasher>>,
    /// The keys, in the order in which the clock's hand passes them.
    ring: Vec<CacheKey>,
    hand: usize,
    uses_admission_filter: bool,
    /// Made when the shard first fills.
    admission_filter: Option<AdmissionFilter>,
}

impl Shard {
    fn new(capacity_bytes: usize, uses_admission_filter: bool) -> Self {
        Self {
            capacity_bytes,
            used_bytes: 0,
            slots: HashMap::default(),
            ring: Vec::new(),
            hand: 0,
            uses_admission_filter,
            admission_filter: None,
        }
    }

    fn free_bytes(&self) -> usize {
        self.capacity_bytes - self.used_bytes
    }

    fn offer(&mut self, key: CacheKey, block: &[u8], priority: CachePriority) -> bool {
        let cost = block.len() + OVERHEAD_BYTES;
        if cost > self.free_bytes() && !self.may_evict_for(key, cost, priority) {
            return false;
        }
        if self.slots.contains_key(&key) {
            return false;
        }

        while cost > self.free_bytes() {
            self.advance_hand();
        }

        let slot = CachedBlock {
            block: Bytes::copy_from_slice(block),
            ring_index: self.ring.len() as u32,
            use_count: AtomicU8::new(0),
        };
        self.slots.insert(key, slot);
        self.ring.push(key);
        self.used_bytes += cost;
        true
    }

    fn may_evict_for(&mut self, key: CacheKey, cost: usize, priority: CachePriority) -> bool {
        if priority == CachePriority::Scan || cost > self.capacity_bytes {
            return false;
        }
        if !self.uses_admission_filter {
            return true;
        }

        let new_filter = || AdmissionFilter::new(self.capacity_bytes / USUAL_BLOCK_BYTES);
        self.admission_filter.get_or_insert_with(new_filter).admits(key.hash)
    }

    /// Moves the hand to the next block, and lowers its use count or evicts it.
    fn advance_hand(&mut self) {
        self.hand = (self.hand + 1) % self.ring.len();
        let key = self.ring[self.hand];

        if let Some(slot) = self.slots.get_mut(&key)
            && *slot.use_count.get_mut() > 0
        {
            *slot.use_count.get_mut() -= 1;
        } else {
            self.remove(key);
        }
    }

    fn remove(&mut self, key: CacheKey) {
        let Some(removed) = self.slots.remove(&key) else { return };
        self.used_bytes -= removed.block.len() + OVERHEAD_BYTES;

        // The newest block takes the freed place, just behind the hand, and so gets a full turn.
        self.ring.swap_remove(removed.ring_index as usize);
        if let Some(moved_key) = self.ring.get(removed.ring_index as usize)
            && let Some(moved) = self.slots.get_mut(moved_key)
        {
            moved.ring_index = removed.ring_index;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::CachePriority::{Lookup, Scan};
    use super::*;

    const BLOCK: &[u8] = &[0; USUAL_BLOCK_BYTES];
    const CAPACITY: usize = 100 * (USUAL_BLOCK_BYTES + OVERHEAD_BYTES);
    const CACHED_FILE: u64 = 0;
    const OTHER_FILE: u64 = 1;

    /// A cache that 100 blocks of `CACHED_FILE` fill exactly.
    fn full_cache() -> BlockCache {
        let uses_admission_filter = true;
        let cache = BlockCache::new(CAPACITY, uses_admission_filter);
        for number in 0..100 {
            assert!(cache.offer(CacheKey::new(CACHED_FILE, number), BLOCK, Lookup));
        }
        cache
    }

    #[test]
    fn a_full_cache_admits_a_block_on_its_second_request() {
        let cache = full_cache();
        let offer = |number| cache.offer(CacheKey::new(OTHER_FILE, number), BLOCK, Lookup);

        let admitted_at_once = (0..10_000).filter(|&number| offer(number)).count();
        assert!(admitted_at_once < 200);

        assert!(offer(9_999), "asked for just now");
        assert!(!offer(5), "asked for long ago");
        assert_eq!(cache.bytes(), CAPACITY);
    }

    #[test]
    fn scans_evict_nothing_and_a_removed_table_frees_its_space() {
        let cache = full_cache();
        let offer = || cache.offer(CacheKey::new(OTHER_FILE, 0), BLOCK, Scan);
        assert!(!offer());
        assert!(!offer(), "a second request makes no difference");

        assert_eq!(cache.get(CacheKey::new(CACHED_FILE, 7), Scan).unwrap(), BLOCK);
        assert_eq!(cache.get(CacheKey::new(CACHED_FILE, 7 + (1 << 32)), Scan), None);

        cache.remove_table(CACHED_FILE, 100);
        assert_eq!(cache.bytes(), 0);
        assert!(offer());
    }
}
