//! The block cache: clock eviction, behind a small Bloom filter that keeps one-hit wonders out.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use bytes::Bytes;
use parking_lot::RwLock;

use crate::filter::{WordFilter, prefetch, scramble};

/// The usual size of a block.
const BLOCK_BYTES: usize = 4096;
/// Roughly what a block costs beside its bytes: its slot, its map entry, its allocation.
const OVERHEAD_BYTES: usize = 128;
const MIN_SHARD_BYTES: usize = 1 << 20;
const MAX_SHARDS: usize = 64;
/// How many turns of the clock a much-used block outlasts.
const MAX_CREDIT: u8 = 3;
const PREFETCHED_LINES: usize = 8;

/// A file's id mixed with a place in the file, and that place. The two tell the file's id again,
/// and the first serves as the hash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CacheKey(u64, u64);

impl CacheKey {
    /// `place` is a block's number, or the offset of anything else that is worth caching.
    #[inline]
    pub fn new(file_id: u64, place: u64) -> Self {
        Self(scramble(file_id.rotate_left(32) ^ place), place)
    }
}

impl Hash for CacheKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0);
    }
}

#[derive(Default)]
struct Premixed(u64);

impl Hasher for Premixed {
    fn write(&mut self, _: &[u8]) {}

    fn write_u64(&mut self, mixed: u64) {
        self.0 = mixed;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// What a block that has just been read may displace.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CachePriority {
    /// Read for a lookup: it may evict others.
    Lookup,
    /// Read for a scan: it takes only free room.
    Scan,
}

pub struct BlockCache {
    shards: Box<[Shard]>,
}

#[repr(align(128))]
struct Shard(RwLock<Blocks>);

impl BlockCache {
    /// With `second_request`, a full cache admits a block only if it was asked for lately.
    pub fn new(capacity_bytes: usize, second_request: bool) -> Self {
        let count = (capacity_bytes / MIN_SHARD_BYTES).clamp(capacity_bytes.min(1), MAX_SHARDS);
        let shard = |_| {
            let blocks =
                Blocks { capacity: capacity_bytes / count, second_request, ..Blocks::default() };
            Shard(RwLock::new(blocks))
        };
        Self { shards: (0..count).map(shard).collect() }
    }

    pub fn bytes(&self) -> usize {
        self.shards.iter().map(|shard| shard.0.read().bytes).sum()
    }

    /// For what is too large to be used under the lock.
    pub fn get(&self, id: CacheKey, claim: CachePriority) -> Option<Bytes> {
        self.read(id, claim, Bytes::clone)
    }

    /// Lends `read` the block, which spares counting a reference to it. `read` must be brief, and
    /// must not come back to the cache.
    #[inline]
    pub fn read<T>(
        &self,
        id: CacheKey,
        claim: CachePriority,
        read: impl FnOnce(&Bytes) -> T,
    ) -> Option<T> {
        let blocks = self.shard(id)?.read();
        let slot = blocks.slots.get(&id)?;
        // A search walks the first lines one after the other, and would wait for each.
        slot.block.iter().step_by(64).take(PREFETCHED_LINES).for_each(|byte| prefetch(byte));
        let credit = slot.credit.load(Relaxed);
        if claim == CachePriority::Lookup && credit < MAX_CREDIT {
            slot.credit.store(credit + 1, Relaxed);
        }
        Some(read(&slot.block))
    }

    /// Keeps a copy of `block` if it has earned its place, and says whether it did.
    pub fn offer(&self, id: CacheKey, block: &[u8], claim: CachePriority) -> bool {
        self.shard(id).is_some_and(|shard| shard.write().offer(id, block, claim))
    }

    /// Forgets the blocks of a file that nobody will read again.
    pub fn forget(&self, file_id: u64, blocks: usize) {
        for id in (0..blocks as u64).map(|block| CacheKey::new(file_id, block)) {
            let Some(mut shard) = self.shard(id).map(RwLock::write) else { return };
            shard.remove(id);
        }
    }

    fn shard(&self, id: CacheKey) -> Option<&RwLock<Blocks>> {
        // Bits that neither the map nor the filter uses.
        let index = (usize::from((id.0 >> 32) as u8) * self.shards.len()) >> 8;
        self.shards.get(index).map(|shard| &shard.0)
    }
}

struct Slot {
    block: Bytes,
    /// Where it is on the clock's face.
    place: u32,
    /// Up by one for each lookup, and down by one each time the hand passes.
    credit: AtomicU8,
}

#[derive(Default)]
struct Blocks {
    capacity: usize,
    bytes: usize,
    slots: HashMap<CacheKey, Slot, BuildHasherDefault<Premixed>>,
    face: Vec<CacheKey>,
    hand: usize,
    second_request: bool,
    /// Made when the shard first fills.
    requests: Option<RecentRequests>,
}

impl Blocks {
    fn offer(&mut self, id: CacheKey, block: &[u8], claim: CachePriority) -> bool {
        let cost = block.len() + OVERHEAD_BYTES;
        let has_room = cost <= self.capacity - self.bytes;
        let may_evict = claim == CachePriority::Lookup && cost <= self.capacity;
        if !(has_room || may_evict && self.is_worth_evicting_for(id))
            || self.slots.contains_key(&id)
        {
            return false;
        }
        while cost > self.capacity - self.bytes {
            self.hand = (self.hand + 1) % self.face.len();
            let passed = self.face[self.hand];
            match self.slots.get_mut(&passed).map(|slot| slot.credit.get_mut()) {
                Some(credit @ 1..) => *credit -= 1,
                _ => self.remove(passed),
            }
        }
        self.bytes += cost;
        let (block, place) = (Bytes::copy_from_slice(block), self.face.len() as u32);
        self.slots.insert(id, Slot { block, place, credit: AtomicU8::new(0) });
        self.face.push(id);
        true
    }

    fn is_worth_evicting_for(&mut self, id: CacheKey) -> bool {
        let new = || RecentRequests::new(self.capacity / BLOCK_BYTES);
        !self.second_request || self.requests.get_or_insert_with(new).repeats(id.0)
    }

    /// The newest block takes the freed place, just behind the hand, and so gets a full turn.
    fn remove(&mut self, id: CacheKey) {
        let Some(Slot { block, place, .. }) = self.slots.remove(&id) else { return };
        self.bytes -= block.len() + OVERHEAD_BYTES;
        self.face.swap_remove(place as usize);
        if let Some(moved) = self.face.get(place as usize).and_then(|id| self.slots.get_mut(id)) {
            moved.place = place;
        }
    }
}

/// Remembers about as many requests as the shard holds blocks, in two generations.
struct RecentRequests {
    newer: WordFilter,
    older: WordFilter,
    per_generation: usize,
    in_newer: usize,
}

impl RecentRequests {
    fn new(blocks: usize) -> Self {
        let per_generation = (blocks / 2).max(32);
        let filter = || WordFilter::with_bytes(2 * per_generation);
        Self { newer: filter(), older: filter(), per_generation, in_newer: 0 }
    }

    /// Notes a request, and says whether it was made before.
    fn repeats(&mut self, hash: u64) -> bool {
        if self.newer.contains(hash) || self.older.contains(hash) {
            return true;
        }
        if self.in_newer == self.per_generation {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
            self.in_newer = 0;
        }
        self.newer.insert(hash);
        self.in_newer += 1;
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK: &[u8] = &[0; BLOCK_BYTES];
    const CAPACITY: usize = 100 * (BLOCK_BYTES + OVERHEAD_BYTES);

    fn full_cache() -> BlockCache {
        let cache = BlockCache::new(CAPACITY, true);
        assert!((0..100).all(|block| cache.offer(
            CacheKey::new(0, block),
            BLOCK,
            CachePriority::Lookup
        )));
        cache
    }

    #[test]
    fn a_full_cache_admits_a_block_on_its_second_request() {
        let cache = full_cache();
        let offer = |block| cache.offer(CacheKey::new(1, block), BLOCK, CachePriority::Lookup);
        assert!((0..10_000).filter(|&block| offer(block)).count() < 200);
        assert!(offer(9_999), "asked for just now");
        assert!(!offer(5), "asked for long ago");
        assert_eq!(cache.bytes(), CAPACITY);
    }

    #[test]
    fn scans_evict_nothing_and_a_dead_file_frees_its_room() {
        let cache = full_cache();
        let offer = || cache.offer(CacheKey::new(1, 0), BLOCK, CachePriority::Scan);
        assert!(!offer() && !offer());
        assert_eq!(cache.get(CacheKey::new(0, 7), CachePriority::Scan).unwrap(), BLOCK);
        assert_eq!(cache.get(CacheKey::new(0, 7 + (1 << 32)), CachePriority::Scan), None);
        cache.forget(0, 100);
        assert_eq!(cache.bytes(), 0);
        assert!(offer());
    }
}
