//! Gets a scan its blocks: from the cache, or from reads that reach further the longer it goes.

use std::ops::Range;

use bytes::Bytes;

use super::block::version1;
use super::cache::Claim;
use super::compression::with_buffer;
use super::file::ReadFor;
use super::footer::Version;
use super::reader::Reader;
use crate::error::Result;
use crate::scan::{Direction, Purpose, Scan};

/// The most that one read asks for, unless a single block is larger.
const MAX_READ_BYTES: u64 = 128 << 10;

/// It must always be given the same scan.
#[derive(Default)]
pub struct Fetcher {
    /// The file's id and the block's number, for the block at hand.
    held: Option<(u64, usize)>,
    /// That block is in the cache, or else in `own`.
    cached: Option<Bytes>,
    own: Vec<u8>,
    /// The file and the blocks of the last read. They are in `buffer`, if they are several.
    read: (u64, Range<usize>),
    buffer: Vec<u8>,
    /// How many blocks to read if the scan runs on into the next.
    ahead: usize,
}

impl Fetcher {
    /// The block at hand, in today's format.
    #[inline]
    pub fn block(&self) -> &[u8] {
        self.cached.as_deref().unwrap_or(&self.own)
    }

    /// Makes block `number` the one at hand. It reads ahead only within `wanted`.
    pub fn fetch(
        &mut self,
        reader: &Reader,
        number: usize,
        wanted: &Range<usize>,
        scan: &Scan,
    ) -> Result<()> {
        let file = reader.file.id;
        let before = self.held.replace((file, number));
        if before == self.held {
            return Ok(());
        }
        let claim = (scan.purpose == Purpose::User).then_some(Claim::Scan);
        let is_buffered =
            self.read.0 == file && self.read.1.len() > 1 && self.read.1.contains(&number);
        self.cached = claim
            .filter(|_| !is_buffered)
            .and_then(|claim| reader.read_cached(number, claim, Bytes::clone));
        let own = &mut self.own;
        let mut keep = |block: &[u8]| match reader.footer.version {
            Version::One => version1::upgrade(block, own),
            Version::Two => {
                block.clone_into(own);
                Ok(())
            }
        };
        if let Some(block) = self.cached.take_if(|_| reader.footer.version == Version::One) {
            return keep(&block).map_err(|malformed| reader.damage(number, malformed));
        } else if self.cached.is_some() {
            return Ok(());
        }

        let index = reader.index();
        let extent = index.extent(number..number + 1);
        let len = (extent.end - extent.start) as usize;
        if !is_buffered {
            let continues = before.is_some_and(|(was, at)| was != file || at.abs_diff(number) == 1);
            let (count, purpose) = match scan.purpose {
                Purpose::Upkeep => (usize::MAX, ReadFor::Upkeep),
                Purpose::User if continues => (self.ahead.max(1), ReadFor::User),
                Purpose::User => (1, ReadFor::User),
            };
            self.read = (file, blocks_to_read(reader, number, count, wanted, scan.direction));
            // A short scan that only spills into a second block reads no third.
            self.ahead = if continues { 2 * self.read.1.len() + 2 } else { 1 };
            if self.read.1.len() == 1 {
                return with_buffer(len, |stored| {
                    reader.file.read_at(stored, extent.start, purpose)?;
                    reader.unpack_block(number, stored, claim, keep)
                });
            }
            let all = index.extent(self.read.1.clone());
            let bytes = (all.end - all.start) as usize;
            self.buffer.resize(bytes.max(self.buffer.len()), 0);
            reader.file.read_at(&mut self.buffer[..bytes], all.start, purpose)?;
        }
        let skipped = (extent.start - index.extent(self.read.1.clone()).start) as usize;
        reader.unpack_block(number, &self.buffer[skipped..][..len], claim, keep)
    }
}

/// Block `number`, and those after it in the scan's direction up to `count` in all.
fn blocks_to_read(
    reader: &Reader,
    number: usize,
    count: usize,
    wanted: &Range<usize>,
    direction: Direction,
) -> Range<usize> {
    let mut blocks = number..number + 1;
    while blocks.len() < count {
        let wider = match direction {
            Direction::Forward if blocks.end < wanted.end => blocks.start..blocks.end + 1,
            Direction::Backward if blocks.start > wanted.start => blocks.start - 1..blocks.end,
            _ => break,
        };
        let extent = reader.index().extent(wider.clone());
        if extent.end - extent.start > MAX_READ_BYTES {
            break;
        }
        blocks = wider;
    }
    blocks
}
