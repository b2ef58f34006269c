//! Memory that is handed out in pieces, never moves, and is freed all at once.

use std::collections::TryReserveError;

use crate::filter::prefer_huge_pages;

const MAX_SMALL_CHUNK_BYTES: usize = 256 << 10;
/// A large memtable starts with a few small chunks, in case it stays empty, and then takes chunks
/// on huge pages: on small ones, nearly every step of a search would also miss the TLB.
const SMALL_CHUNKS: usize = 8;
const HUGE_CHUNK_BYTES: usize = 32 << 20;

pub struct Arena {
    /// Empty vectors, whose capacity is used. Moving one leaves pointers into it valid.
    chunks: Vec<Vec<u64>>,
    capacity_bytes: usize,
    next: *mut u8,
    free_bytes: usize,
}

impl Arena {
    /// `capacity_bytes` is about the most that will be asked for.
    pub fn new(capacity_bytes: usize) -> Self {
        Self { chunks: Vec::new(), capacity_bytes, next: std::ptr::dangling_mut(), free_bytes: 0 }
    }

    /// Room for `bytes`, uninitialised, that lasts as long as the arena. It is aligned to 8 if
    /// every request is a multiple of 8 and above zero.
    #[inline]
    pub fn allocate(&mut self, bytes: usize) -> *mut u8 {
        if bytes > self.free_bytes {
            let chunk_bytes = self.next_chunk_bytes();
            // A large piece gets its own chunk, so that little of any chunk goes unused.
            if bytes > chunk_bytes / 16 {
                return self.new_chunk(bytes);
            }
            (self.next, self.free_bytes) = (self.new_chunk(chunk_bytes), chunk_bytes);
        }
        self.free_bytes -= bytes;
        let piece = self.next;
        self.next = piece.wrapping_add(bytes);
        piece
    }

    /// Makes sure that requests of so many bytes in all are met from the present chunk.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), TryReserveError> {
        if bytes > self.free_bytes {
            let mut chunk = Vec::new();
            chunk.try_reserve_exact(bytes.div_ceil(8))?;
            (self.next, self.free_bytes) = (self.adopt(chunk), bytes);
        }
        Ok(())
    }

    fn next_chunk_bytes(&self) -> usize {
        if self.capacity_bytes >= HUGE_CHUNK_BYTES && self.chunks.len() >= SMALL_CHUNKS {
            return HUGE_CHUNK_BYTES;
        }
        (self.capacity_bytes / 32).clamp(1 << 10, MAX_SMALL_CHUNK_BYTES)
    }

    #[cold]
    fn new_chunk(&mut self, bytes: usize) -> *mut u8 {
        self.adopt(Vec::with_capacity(bytes.div_ceil(8)))
    }

    fn adopt(&mut self, mut chunk: Vec<u64>) -> *mut u8 {
        prefer_huge_pages(chunk.spare_capacity_mut());
        let start = chunk.as_mut_ptr().cast();
        self.chunks.push(chunk);
        start
    }
}
