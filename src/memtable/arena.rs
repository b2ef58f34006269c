//! Memory that is handed out in pieces, never moves, and is freed all at once.

use std::mem::MaybeUninit;

pub struct Arena {
    /// Vectors, not boxes: moving a vector leaves pointers into it valid.
    chunks: Vec<Vec<MaybeUninit<u64>>>,
    chunk_bytes: usize,
    next: *mut u8,
    free_bytes: usize,
}

impl Arena {
    pub fn new(chunk_bytes: usize) -> Self {
        Self { chunks: Vec::new(), chunk_bytes, next: std::ptr::dangling_mut(), free_bytes: 0 }
    }

    /// Room for `bytes`, uninitialised and never null, that lasts as long as the arena. It is
    /// aligned to 8 if every request is a multiple of 8 and above zero.
    #[inline]
    pub fn allocate(&mut self, bytes: usize) -> *mut u8 {
        if bytes > self.free_bytes {
            // A large piece gets its own chunk, so that little of any chunk goes unused.
            if bytes > self.chunk_bytes / 16 {
                return self.new_chunk(bytes);
            }
            (self.next, self.free_bytes) = (self.new_chunk(self.chunk_bytes), self.chunk_bytes);
        }
        self.free_bytes -= bytes;
        let piece = self.next;
        self.next = piece.wrapping_add(bytes);
        piece
    }

    fn new_chunk(&mut self, bytes: usize) -> *mut u8 {
        let mut chunk = Box::new_uninit_slice(bytes.div_ceil(8)).into_vec();
        let start = chunk.as_mut_ptr().cast();
        self.chunks.push(chunk);
        start
    }
}
