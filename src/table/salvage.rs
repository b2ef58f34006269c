//! Reads what can still be read of a damaged table.

use super::compression::unpack;
use super::file::{ReadFor, TableFile};
use super::reader::Reader;
use super::unpacked::UnpackedBlock;
use crate::encoding::{CHECKSUM_BYTES, salt_at};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::key::KeyRange;

/// The bytes read at a time from a table without an index, so that a bad sector costs no more.
const READ_BYTES: u64 = 64 << 10;

impl Reader {
    /// Gives `keep` the entries of every good block. Returns the keys of the others, and why.
    pub fn salvage(
        &self,
        mut keep: impl FnMut(Entry<'_>) -> Result<()>,
    ) -> Result<Vec<(KeyRange, Error)>> {
        let (mut block, mut lost) = (UnpackedBlock::default(), Vec::new());
        for number in 0..self.index().blocks() {
            match self.read_block_afresh(number, |bytes| block.load(bytes)) {
                Ok(()) => block.entries().try_for_each(&mut keep)?,
                Err(error) => lost.push((self.index().keys_of(number), error)),
            }
        }
        Ok(lost)
    }
}

/// Gives `keep` the entries of a table whose index is lost, up to its first bad block.
///
/// Blocks do not state their length, but each ends with the checksum of what precedes it.
pub fn scavenge(
    file: &TableFile,
    salt: u32,
    mut keep: impl FnMut(Entry<'_>) -> Result<()>,
) -> Result<()> {
    let (mut block, mut pending) = (UnpackedBlock::default(), Vec::new());
    // `pending` is the file from `start` on, and `hasher` has seen its first `hashed` bytes.
    let (mut start, mut hashed) = (0, 0);
    let mut hasher = crc32fast::Hasher::new_with_initial(salt_at(salt, start));
    for offset in (0..file.size).step_by(READ_BYTES as usize) {
        let Ok(bytes) = file.read(offset..file.size.min(offset + READ_BYTES), ReadFor::Upkeep)
        else {
            break;
        };
        pending.extend(bytes);
        while let Some([byte, stored @ ..]) =
            pending[hashed..].first_chunk::<{ 1 + CHECKSUM_BYTES }>()
        {
            hasher.update(&[*byte]);
            hashed += 1;
            let end = hashed + CHECKSUM_BYTES;
            if hasher.clone().finalize().to_le_bytes() == *stored
                && unpack(&pending[..end], salt_at(salt, start), |bytes| block.load(bytes)).is_ok()
            {
                block.entries().try_for_each(&mut keep)?;
                pending.drain(..end);
                (start, hashed) = (start + end as u64, 0);
                hasher = crc32fast::Hasher::new_with_initial(salt_at(salt, start));
            }
        }
    }
    Ok(())
}
