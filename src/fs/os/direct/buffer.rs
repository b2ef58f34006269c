//! Memory for a device to write into.
//!
//! open(2) forbids a direct read into private memory, such as the heap, while any thread forks. The
//! fork makes those pages copy-on-write, so the bytes may arrive in the child's copy. A shared
//! mapping is never copied. In return a child must not use one that it has inherited.
#![allow(unsafe_code)]

use std::io;

use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};

use super::alignment::AlignedRead;
use crate::base::runtime::process::Process;

/// The size of a buffer for blocks. Only the pages that have been read into take memory.
const USUAL_BYTES: usize = 32 << 10;

/// An anonymous shared mapping.
pub struct DirectBuffer {
    start: *mut u8,
    bytes: usize,
    process: Process,
}

impl DirectBuffer {
    /// A buffer for `read`. It is `spare`, if that will do.
    pub fn reuse_or_map(spare: Option<Self>, read: &AlignedRead) -> io::Result<Self> {
        // The mapping's own address may be less aligned than the read's has to be.
        let bytes = read.bytes + read.alignment;
        match spare {
            Some(spare) if spare.bytes >= bytes && spare.process.is_current() => Ok(spare),
            _ => Self::map(bytes.next_multiple_of(USUAL_BYTES)),
        }
    }

    fn map(bytes: usize) -> io::Result<Self> {
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the system chooses the address, so no memory that is in use is affected.
        let start =
            unsafe { mmap_anonymous(std::ptr::null_mut(), bytes, access, MapFlags::SHARED) }?;
        Ok(Self { start: start.cast(), bytes, process: Process::current() })
    }

    /// Whether it is small enough for many to be kept.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    pub fn is_of_usual_size(&self) -> bool {
        self.bytes == USUAL_BYTES
    }

    /// The part that `read` fills.
    pub fn target_of(&mut self, read: &AlignedRead) -> &mut [u8] {
        // SAFETY: the mapping is initialised and lasts as long as `self`, and only the process that
        // made it is ever given it by `reuse_or_map`.
        let whole = unsafe { std::slice::from_raw_parts_mut(self.start, self.bytes) };
        let lead = self.start.addr().wrapping_neg() % read.alignment;
        &mut whole[lead..lead + read.bytes]
    }
}

impl Drop for DirectBuffer {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and nothing borrows it any more.
        let _ = unsafe { munmap(self.start.cast(), self.bytes) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The permissions of the mapping that holds `address`, such as `rw-p`.
    fn permissions_at(address: usize) -> String {
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        for line in maps.lines() {
            let fields: Vec<_> = line.split(['-', ' ']).collect();
            let start = usize::from_str_radix(fields[0], 16).unwrap();
            let end = usize::from_str_radix(fields[1], 16).unwrap();
            if (start..end).contains(&address) {
                return line.split(' ').nth(1).unwrap().into();
            }
        }
        panic!("nothing is mapped at {address:#x}");
    }

    #[test]
    fn a_target_is_aligned_and_is_not_copied_by_a_fork() {
        let mut spare = None;
        for alignment in [512, 65_536, 4096, 1 << 20] {
            let read = AlignedRead::smallest(1000, 5000, alignment);
            let mut buffer = DirectBuffer::reuse_or_map(spare, &read).unwrap();
            let target = buffer.target_of(&read);
            assert_eq!(target.len(), read.bytes);
            assert!(target.as_ptr().addr().is_multiple_of(alignment));
            assert_eq!(permissions_at(target.as_ptr().addr()), "rw-s");
            spare = Some(buffer);
        }
    }
}
