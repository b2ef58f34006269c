//! The block cache's admission filter, which keeps out blocks that are asked for only once.

use crate::filter::WordFilter;

const MIN_REQUESTS_PER_GENERATION: usize = 32;
const FILTER_BYTES_PER_REQUEST: usize = 2;

/// Remembers recent requests in two generations of a small Bloom filter. When the newer is full,
/// the older is emptied and takes its place.
pub struct AdmissionFilter {
    newer: WordFilter,
    older: WordFilter,
    requests_per_generation: usize,
    requests_in_newer: usize,
}

impl AdmissionFilter {
    /// A filter that remembers about the last `requests` requests.
    pub fn new(requests: usize) -> Self {
        let requests_per_generation = (requests / 2).max(MIN_REQUESTS_PER_GENERATION);
        let filter_bytes = FILTER_BYTES_PER_REQUEST * requests_per_generation;
        Self {
            newer: WordFilter::with_bytes(filter_bytes),
            older: WordFilter::with_bytes(filter_bytes),
            requests_per_generation,
            requests_in_newer: 0,
        }
    }

    /// Notes a request, and says whether it was made before.
    pub fn admits(&mut self, hash: u64) -> bool {
        if self.newer.contains(hash) || self.older.contains(hash) {
            return true;
        }

        if self.requests_in_newer == self.requests_per_generation {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
            self.requests_in_newer = 0;
        }
        self.newer.insert(hash);
        self.requests_in_newer += 1;
        false
    }
}
