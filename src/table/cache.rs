//! The block cache: clock eviction, behind a small Bloom filter that keeps one-hit wonders out.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

use bytes::Bytes;
use parking_lot::Mutex;

use super::block::BLOCK_BYTES;
use crate::sieve::{Sieve, scramble};

/// Roughly what a block costs beside its bytes: its slot, its map entry, its allocation.
const OVERHEAD_BYTES: usize = 128;
const MIN_SHARD_BYTES: usize = 1 << 20;
const MAX_SHARDS: usize = 64;
/// How many turns of the clock a much-used block outlasts.
const MAX_CREDIT: u8 = 3;

/// A file's id and a block's number, mixed one-to-one so that the id serves as its own hash.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct BlockId(u64, u32);

impl BlockId {
    pub fn new(file_id: u64, block: usize) -> Self {
        Self(scramble(file_id.rotate_left(32) ^ block as u64), block as u32)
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
pub enum Claim {
    /// Read for a lookup: it may evict others.
    Lookup,
    /// Read for a scan: it takes only free room.
    Scan,
}

pub struct BlockCache {
    shards: Box<[Shard]>,
}

#[repr(align(128))]
struct Shard(Mutex<Blocks>);

impl BlockCache {
    /// With `second_request`, a full cache admits a block only if it was asked for lately.
    pub fn new(capacity_bytes: usize, second_request: bool) -> Self {
        let count = (capacity_bytes / MIN_SHARD_BYTES).clamp(capacity_bytes.min(1), MAX_SHARDS);
        let shard = |_| {
            let blocks =
                Blocks { capacity: capacity_bytes / count, second_request, ..Blocks::default() };
            Shard(Mutex::new(blocks))
        };
        Self { shards: (0..count).map(shard).collect() }
    }

    pub fn bytes(&self) -> usize {
        self.shards.iter().map(|shard| shard.0.lock().bytes).sum()
    }

    pub fn get(&self, id: BlockId, claim: Claim) -> Option<Bytes> {
        let blocks = &mut *self.shard(id)?.lock();
        let slot = &mut blocks.slots[*blocks.places.get(&id)?];
        slot.credit = MAX_CREDIT.min(slot.credit + u8::from(claim == Claim::Lookup));
        Some(slot.block.clone())
    }

    /// Keeps a copy of `block` if it has earned its place, and says whether it did.
    pub fn offer(&self, id: BlockId, block: &[u8], claim: Claim) -> bool {
        self.shard(id).is_some_and(|shard| shard.lock().offer(id, block, claim))
    }

    /// Forgets the blocks of a file that nobody will read again.
    pub fn forget(&self, file_id: u64, blocks: usize) {
        for id in (0..blocks).map(|block| BlockId::new(file_id, block)) {
            let Some(mut shard) = self.shard(id).map(Mutex::lock) else { return };
            if let Some(&place) = shard.places.get(&id) {
                shard.remove(place);
            }
        }
    }

    fn shard(&self, id: BlockId) -> Option<&Mutex<Blocks>> {
        // Bits that neither the map nor the sieve uses.
        let index = (usize::from((id.0 >> 32) as u8) * self.shards.len()) >> 8;
        self.shards.get(index).map(|shard| &shard.0)
    }
}

struct Slot {
    id: BlockId,
    block: Bytes,
    /// Up by one for each lookup, and down by one each time the hand passes.
    credit: u8,
}

#[derive(Default)]
struct Blocks {
    capacity: usize,
    bytes: usize,
    slots: Vec<Slot>,
    places: HashMap<BlockId, usize, BuildHasherDefault<Premixed>>,
    hand: usize,
    second_request: bool,
    /// Made when the shard first fills.
    requests: Option<RecentRequests>,
}

impl Blocks {
    fn offer(&mut self, id: BlockId, block: &[u8], claim: Claim) -> bool {
        let cost = block.len() + OVERHEAD_BYTES;
        let has_room = cost <= self.capacity - self.bytes;
        let may_evict = claim == Claim::Lookup && cost <= self.capacity;
        if !(has_room || may_evict && self.is_worth_evicting_for(id))
            || self.places.contains_key(&id)
        {
            return false;
        }
        while cost > self.capacity - self.bytes {
            self.hand = (self.hand + 1) % self.slots.len();
            match &mut self.slots[self.hand].credit {
                0 => self.remove(self.hand),
                credit => *credit -= 1,
            }
        }
        self.bytes += cost;
        self.places.insert(id, self.slots.len());
        self.slots.push(Slot { id, block: Bytes::copy_from_slice(block), credit: 0 });
        true
    }

    fn is_worth_evicting_for(&mut self, id: BlockId) -> bool {
        let new = || RecentRequests::new(self.capacity / BLOCK_BYTES);
        !self.second_request || self.requests.get_or_insert_with(new).repeats(id.0)
    }

    /// The newest block takes the freed place, just behind the hand, and so gets a full turn.
    fn remove(&mut self, place: usize) {
        let removed = self.slots.swap_remove(place);
        self.bytes -= removed.block.len() + OVERHEAD_BYTES;
        self.places.remove(&removed.id);
        if let Some(moved) = self.slots.get(place) {
            self.places.insert(moved.id, place);
        }
    }
}

/// Remembers about as many requests as the shard holds blocks, in two generations.
struct RecentRequests {
    newer: Sieve,
    older: Sieve,
    per_generation: usize,
    in_newer: usize,
}

impl RecentRequests {
    fn new(blocks: usize) -> Self {
        let per_generation = (blocks / 2).max(32);
        let sieve = || Sieve::with_bytes(2 * per_generation);
        Self { newer: sieve(), older: sieve(), per_generation, in_newer: 0 }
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
        assert!((0..100).all(|block| cache.offer(BlockId::new(0, block), BLOCK, Claim::Lookup)));
        cache
    }

    #[test]
    fn a_full_cache_admits_a_block_on_its_second_request() {
        let cache = full_cache();
        let offer = |block| cache.offer(BlockId::new(1, block), BLOCK, Claim::Lookup);
        assert!((0..10_000).filter(|&block| offer(block)).count() < 200);
        assert!(offer(9_999), "asked for just now");
        assert!(!offer(5), "asked for long ago");
        assert_eq!(cache.bytes(), CAPACITY);
    }

    #[test]
    fn scans_evict_nothing_and_a_dead_file_frees_its_room() {
        let cache = full_cache();
        let offer = || cache.offer(BlockId::new(1, 0), BLOCK, Claim::Scan);
        assert!(!offer() && !offer());
        cache.forget(0, 100);
        assert_eq!(cache.bytes(), 0);
        assert!(offer());
    }
}
