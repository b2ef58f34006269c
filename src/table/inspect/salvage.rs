//! Reads what can still be read of a damaged table.

use crate::base::encoding::{CHECKSUM_BYTES, salt_at};
use crate::base::entry::Entry;
use crate::base::error::{Error, Malformed, Result};
use crate::base::key::KeyRange;
use crate::storage::{RandomAccessFile, ReadPurpose};
use crate::table::format::block::{Block, Dictionary, Unpacked, version1};
use crate::table::format::footer::FormatVersion;
use crate::table::format::stored_block::unpack;
use crate::table::read::reader::TableReader;

/// The bytes read at a time from a table without an index, so that a bad sector costs no more.
const READ_BYTES: u64 = 64 << 10;

/// Keys whose entries could not be read, and why.
pub struct LostRange {
    pub keys: KeyRange,
    pub cause: Error,
}

impl TableReader {
    /// Gives `keep` the entries of every good block. Returns the keys of the others, and why.
    pub fn salvage(&self, mut keep: impl FnMut(Entry<'_>) -> Result<()>) -> Result<Vec<LostRange>> {
        let mut lost = Vec::new();
        for number in 0..self.index().blocks() {
            match self
                .read_block_afresh(number, |block| self.for_each_entry(number, block, &mut keep))
            {
                Ok(kept) => kept?,
                Err(error) => {
                    lost.push(LostRange { keys: self.index().keys_of(number), cause: error })
                }
            }
        }
        Ok(lost)
    }

    /// Gives `visit` the entries of block `number`. The inner error is `visit`'s.
    pub fn for_each_entry<E>(
        &self,
        number: usize,
        block: &[u8],
        visit: impl FnMut(Entry<'_>) -> Result<(), E>,
    ) -> Result<Result<(), E>, Malformed> {
        let block = self.footer.version.upgraded(block)?;
        Unpacked::default().for_each(&self.parse(&block)?, &self.index().separator(number), visit)
    }
}

impl FormatVersion {
    /// A copy of a block of this version, in today's format.
    fn upgraded(self, block: &[u8]) -> Result<Vec<u8>, Malformed> {
        let mut upgraded = Vec::new();
        match self {
            Self::One => version1::upgrade(block, &mut upgraded)?,
            Self::Two => upgraded.extend_from_slice(block),
        }
        Ok(upgraded)
    }
}

/// What the blocks so far tell of the next, in the place of the metadata.
#[derive(Default)]
struct Trail {
    last_key: Vec<u8>,
    last_sample: Vec<u8>,
    dictionaries: Vec<Dictionary>,
}

impl Trail {
    /// The inner error is `keep`'s.
    fn follow(
        &mut self,
        block: &[u8],
        keep: &mut impl FnMut(Entry<'_>) -> Result<()>,
    ) -> Result<Result<()>, Malformed> {
        if Block::dictionary_number(block) > self.dictionaries.len() {
            self.dictionaries.push(Dictionary::new(&self.last_sample));
        }
        let (block, key_before) = (Block::parse(block, &self.dictionaries)?, self.last_key.clone());
        self.last_sample = block.sample()?;
        Unpacked::default().for_each(&block, &key_before, |entry| {
            entry.key.clone_into(&mut self.last_key);
            keep(entry)
        })
    }
}

/// Gives `keep` the entries of a table whose index is lost, up to its first bad block.
///
/// Blocks do not state their length, but each ends with the checksum of what precedes it.
pub fn salvage_without_index(
    file: &RandomAccessFile,
    salt: u32,
    mut keep: impl FnMut(Entry<'_>) -> Result<()>,
) -> Result<()> {
    let (mut trail, mut pending) = (Trail::default(), Vec::new());
    // `pending` is the file from `start` on, and `hasher` has seen its first `hashed` bytes.
    let (mut start, mut hashed) = (0, 0);
    let mut hasher = crc32fast::Hasher::new_with_initial(salt_at(salt, start));
    for offset in (0..file.size).step_by(READ_BYTES as usize) {
        let Ok(bytes) =
            file.read(offset..file.size.min(offset + READ_BYTES), ReadPurpose::Background)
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
            let unpack_as = |version: FormatVersion| {
                unpack(&pending[..end], salt_at(salt, start), version, |block| {
                    version.upgraded(block)
                })
                .ok()
            };
            if hasher.clone().finalize().to_le_bytes() == *stored
                && let Some(block) =
                    [FormatVersion::One, FormatVersion::Two].into_iter().find_map(unpack_as)
                && let Ok(kept) = trail.follow(&block, &mut keep)
            {
                kept?;
                pending.drain(..end);
                (start, hashed) = (start + end as u64, 0);
                hasher = crc32fast::Hasher::new_with_initial(salt_at(salt, start));
            }
        }
    }
    Ok(())
}
