//! Reads what can still be read of a damaged table.

use super::entries::to_current_format;
use crate::base::encoding::{CHECKSUM_BYTES, salt_at};
use crate::base::entry::Entry;
use crate::base::error::{Error, Malformed, Result};
use crate::base::key::KeyRange;
use crate::storage::{RandomAccessFile, ReadPurpose};
use crate::table::format::block::{Block, Dictionary, EntryBatch};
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
    /// Gives `keep` the entries of every good block, and returns the keys of the others. It fails
    /// only if `keep` does.
    pub fn salvage(&self, mut keep: impl FnMut(Entry<'_>) -> Result<()>) -> Result<Vec<LostRange>> {
        let mut lost = Vec::new();
        for number in 0..self.index().blocks() {
            let keep_entries = |block: &[u8]| self.for_each_entry(number, block, &mut keep);
            match self.read_uncached_block(number, keep_entries) {
                Ok(outcome_of_keep) => outcome_of_keep?,
                Err(cause) => lost.push(LostRange { keys: self.index().keys_of(number), cause }),
            }
        }
        Ok(lost)
    }
}

/// Gives `keep` the entries of a table whose index is lost, up to its first bad block. It fails
/// only if `keep` does.
pub fn salvage_without_index(
    file: &RandomAccessFile,
    salt: u32,
    mut keep: impl FnMut(Entry<'_>) -> Result<()>,
) -> Result<()> {
    let mut finder = BlockFinder::new(salt);
    let mut decoder = SequentialDecoder::default();

    for offset in (0..file.size).step_by(READ_BYTES as usize) {
        let extent = offset..file.size.min(offset + READ_BYTES);
        let Ok(bytes) = file.read(extent, ReadPurpose::Background) else { break };
        finder.extend(&bytes);

        while let Some(block) = finder.next_candidate() {
            // If the candidate makes no sense, its checksum matched by chance.
            if let Ok(outcome_of_keep) = decoder.for_each_entry(&block, &mut keep) {
                outcome_of_keep?;
                finder.accept_candidate();
            }
        }
    }
    Ok(())
}

/// Finds where each block ends. Blocks do not state their length, but each ends with the checksum
/// of what precedes it, so every length is tried in turn.
struct BlockFinder {
    salt: u32,
    /// Where in the file the next block starts.
    block_offset: u64,
    /// The file from `block_offset` on, as far as it has been read.
    pending: Vec<u8>,
    /// How much of `pending` the `hasher` has seen.
    hashed_bytes: usize,
    hasher: crc32fast::Hasher,
}

impl BlockFinder {
    fn new(salt: u32) -> Self {
        let hasher = crc32fast::Hasher::new_with_initial(salt_at(salt, 0));
        Self { salt, block_offset: 0, pending: Vec::new(), hashed_bytes: 0, hasher }
    }

    /// Takes the next bytes of the file.
    fn extend(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    /// Tries greater lengths until one gives a block, and returns that in the current format.
    /// Returns `None` when it needs more of the file.
    fn next_candidate(&mut self) -> Option<Vec<u8>> {
        loop {
            let (&byte, rest) = self.pending[self.hashed_bytes..].split_first()?;
            let stored_checksum = u32::from_le_bytes(*rest.first_chunk()?);
            self.hasher.update(&[byte]);
            self.hashed_bytes += 1;

            if self.hasher.clone().finalize() == stored_checksum
                && let Some(block) = self.unpack_candidate()
            {
                return Some(block);
            }
        }
    }

    /// Goes on to the block after the last candidate.
    fn accept_candidate(&mut self) {
        let stored_bytes = self.hashed_bytes + CHECKSUM_BYTES;
        self.pending.drain(..stored_bytes);
        self.block_offset += stored_bytes as u64;
        self.hashed_bytes = 0;
        self.hasher = crc32fast::Hasher::new_with_initial(self.block_salt());
    }

    /// The footer may be lost too, so each format is tried.
    fn unpack_candidate(&self) -> Option<Vec<u8>> {
        let stored = &self.pending[..self.hashed_bytes + CHECKSUM_BYTES];
        for version in [FormatVersion::One, FormatVersion::Two] {
            let convert = |block: &[u8]| to_current_format(block, version);
            if let Ok(block) = unpack(stored, self.block_salt(), version, convert) {
                return Some(block);
            }
        }
        None
    }

    fn block_salt(&self) -> u32 {
        salt_at(self.salt, self.block_offset)
    }
}

/// Decodes a table's blocks in order, and learns from each what the metadata block would have
/// told of the next.
#[derive(Default)]
struct SequentialDecoder {
    /// It starts with the prefix that the next block leaves out of its keys.
    last_key: Vec<u8>,
    /// The last block's payloads. If the next block names a new dictionary, this is it.
    last_sample: Vec<u8>,
    dictionaries: Vec<Dictionary>,
}

impl SequentialDecoder {
    /// The inner error is `keep`'s.
    fn for_each_entry(
        &mut self,
        block: &[u8],
        keep: &mut impl FnMut(Entry<'_>) -> Result<()>,
    ) -> Result<Result<()>, Malformed> {
        if Block::dictionary_number(block) > self.dictionaries.len() {
            self.dictionaries.push(Dictionary::new(&self.last_sample));
        }
        let block = Block::parse(block, &self.dictionaries)?;
        self.last_sample = block.dictionary_sample()?;

        let key_before = self.last_key.clone();
        EntryBatch::for_each(&block, &key_before, |entry| {
            entry.key.clone_into(&mut self.last_key);
            keep(entry)
        })
    }
}
