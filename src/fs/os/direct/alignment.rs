//! A direct read's address, offset and length must be multiples of the file's *alignment*.

use std::fs::File;
use std::ops::Range;

use rustix::fs::{AtFlags, StatxFlags};

/// The usual size of a page. It suits nearly every device, so it is the alignment where the system
/// does not tell.
const PAGE_BYTES: usize = 4096;
const TMPFS_MAGIC: rustix::fs::FsWord = 0x0102_1994;
/// `FS_INLINE_DATA_FL`, which marks a file so small that ext4 keeps it in its inode.
const INLINE_DATA_FLAG: u32 = 0x1000_0000;

/// The alignment of `file`, or `None` if its reads would go through the page cache after all.
pub fn alignment_of(file: &File) -> std::io::Result<Option<usize>> {
    // Recent kernels accept `O_DIRECT` on tmpfs, where there is no device to read from.
    if rustix::fs::fstatfs(file)?.f_type == TMPFS_MAGIC {
        return Ok(None);
    }

    let alignment = choose(reported_alignment(file));
    // A file with no block of its own says nothing about the others.
    if alignment.is_none() && is_stored_in_inode(file) {
        return Ok(Some(PAGE_BYTES));
    }
    Ok(alignment)
}

/// Linux tells from 6.1 on, and only for some file systems.
fn reported_alignment(file: &File) -> Option<usize> {
    let stat = rustix::fs::statx(file, c"", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok()?;
    if stat.stx_mask & StatxFlags::DIOALIGN.bits() == 0 {
        return None;
    }
    Some(stat.stx_dio_offset_align.max(stat.stx_dio_mem_align) as usize)
}

fn choose(reported: Option<usize>) -> Option<usize> {
    match reported {
        // This is how `statx` says that the file has no direct I/O.
        Some(0) => None,
        Some(alignment) if alignment.is_power_of_two() => Some(alignment),
        _ => Some(PAGE_BYTES),
    }
}

fn is_stored_in_inode(file: &File) -> bool {
    rustix::fs::ioctl_getflags(file).is_ok_and(|flags| flags.bits() & INLINE_DATA_FLAG != 0)
}

/// A read, widened at both ends to suit a file's alignment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AlignedRead {
    pub alignment: usize,
    /// Where it starts in the file.
    pub offset: u64,
    pub bytes: usize,
    /// The part of those bytes that was asked for.
    pub wanted: Range<usize>,
}

impl AlignedRead {
    /// The smallest read that covers `bytes` from `offset`.
    pub fn smallest(offset: u64, bytes: usize, alignment: usize) -> Self {
        let lead = (offset % alignment as u64) as usize;
        Self {
            alignment,
            offset: offset - lead as u64,
            bytes: (lead + bytes).next_multiple_of(alignment),
            wanted: lead..lead + bytes,
        }
    }

    /// Takes a page's worth at least. What straddles two pages does not take both of them whole.
    pub fn at_least_a_page(offset: u64, bytes: usize, alignment: usize) -> Self {
        let straddles = (offset % PAGE_BYTES as u64) as usize + bytes > PAGE_BYTES;
        let unit = if straddles { alignment } else { alignment.max(PAGE_BYTES) };
        let read = Self::smallest(offset, bytes, unit);
        Self { alignment, bytes: read.bytes.max(PAGE_BYTES), ..read }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reported_alignment_is_followed_and_zero_means_no_direct_reads() {
        assert_eq!(choose(None), Some(4096));
        assert_eq!(choose(Some(0)), None);
        assert_eq!(choose(Some(512)), Some(512));
        assert_eq!(choose(Some(16_384)), Some(16_384));
    }

    #[test]
    fn every_read_is_aligned_and_covers_what_is_wanted() {
        for alignment in [512, 4096, 16_384, 65_536] {
            for offset in (0..140_000).step_by(509) {
                for bytes in [1, 511, 4096, 4097, 70_000] {
                    for widen in [AlignedRead::smallest, AlignedRead::at_least_a_page] {
                        let read = widen(offset, bytes, alignment);
                        assert!(read.offset.is_multiple_of(alignment as u64), "{read:?}");
                        assert!(read.bytes.is_multiple_of(alignment), "{read:?}");
                        assert_eq!(read.offset + read.wanted.start as u64, offset);
                        assert_eq!(read.wanted.len(), bytes);
                        assert!(read.wanted.end <= read.bytes, "{read:?}");
                    }
                }
            }
        }
    }

    #[test]
    fn a_read_within_a_page_takes_that_page_and_one_across_two_takes_less_than_both() {
        let within = AlignedRead::at_least_a_page(5000, 100, 512);
        assert_eq!((within.offset, within.bytes), (4096, 4096));
        let across = AlignedRead::at_least_a_page(7000, 4000, 512);
        assert_eq!((across.offset, across.bytes), (6656, 4608));
    }
}
