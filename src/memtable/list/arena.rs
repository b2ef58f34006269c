//! Memory that is handed out in pieces, never moves, and is freed all at once.

use std::collections::TryReserveError;

use crate::filter::prefer_huge_pages;

/// Chunks are made of `u64`, so each starts at a multiple of this.
pub const ALIGNMENT: usize = size_of::<u64>();

const MIN_SMALL_CHUNK_BYTES: usize = 1 << 10;
const MAX_SMALL_CHUNK_BYTES: usize = 256 << 10;
/// A large memtable starts with so many small chunks, in case it stays nearly empty. It then takes
/// chunks on huge pages, since on small ones nearly every step of a search would miss the TLB.
const SMALL_CHUNKS_FIRST: usize = 8;
const HUGE_CHUNK_BYTES: usize = 32 << 20;

pub struct Arena {
    /// Empty vectors, whose capacity is used. Moving one leaves pointers into it valid.
    chunks: Vec<Vec<u64>>,
    capacity_bytes: usize,
    /// The start of what is free in the current chunk.
    free_start: *mut u8,
    free_bytes: usize,
}

impl Arena {
    /// `capacity_bytes` is about the most that will be asked for.
    pub fn new(capacity_bytes: usize) -> Self {
        Self {
            chunks: Vec::new(),
            capacity_bytes,
            free_start: std::ptr::dangling_mut(),
            free_bytes: 0,
        }
    }

    /// Returns so many uninitialised bytes, which last as long as the arena. They are aligned if
    /// every request is a multiple of [`ALIGNMENT`] and above zero.
    #[inline]
    pub fn allocate(&mut self, bytes: usize) -> *mut u8 {
        if bytes > self.free_bytes {
            let chunk_bytes = self.next_chunk_bytes();
            // A large piece gets its own chunk, so that little of any chunk goes unused.
            if bytes > chunk_bytes / 16 {
                return self.new_chunk(bytes);
            }
            self.free_start = self.new_chunk(chunk_bytes);
            self.free_bytes = chunk_bytes;
        }

        let piece = self.free_start;
        self.free_start = piece.wrapping_add(bytes);
        self.free_bytes -= bytes;
        piece
    }

    /// Makes sure that requests of so many bytes in all are met from the current chunk.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), TryReserveError> {
        if bytes > self.free_bytes {
            let mut chunk = Vec::new();
            chunk.try_reserve_exact(bytes.div_ceil(ALIGNMENT))?;
            self.free_start = self.add_chunk(chunk);
            self.free_bytes = bytes;
        }
        Ok(())
    }

    fn next_chunk_bytes(&self) -> usize {
        if self.capacity_bytes >= HUGE_CHUNK_BYTES && self.chunks.len() >= SMALL_CHUNKS_FIRST {
            return HUGE_CHUNK_BYTES;
        }
        (self.capacity_bytes / 32).clamp(MIN_SMALL_CHUNK_BYTES, MAX_SMALL_CHUNK_BYTES)
    }

    #[cold]
    fn new_chunk(&mut self, bytes: usize) -> *mut u8 {
        self.add_chunk(Vec::with_capacity(bytes.div_ceil(ALIGNMENT)))
    }

    /// Keeps `chunk` until the arena is dropped, and returns its start.
    fn add_chunk(&mut self, mut chunk: Vec<u64>) -> *mut u8 {
        prefer_huge_pages(chunk.spare_capacity_mut());
        let start = chunk.as_mut_ptr().cast();
        self.chunks.push(chunk);
        start
    }
}
