//! Writes one file of large values.

use super::format::{LZ4_TAG, PIECE_BYTES, PLAIN_TAG, SIGNATURE};
use super::pointer::ValuePointer;
use super::reader::ValueFile;
use crate::base::encoding::{Encode, checksum, salt_at};
use crate::base::error::Result;
use crate::fs::Output;
use crate::storage::{Compression, FileAppender};

/// So many slices of this size, from all over a value, decide whether it is worth compressing.
const TRIALS: usize = 4;
const TRIAL_BYTES: usize = 4096;
/// A value up to this long is simply compressed whole, to see how that turns out.
const MAX_SHORT_VALUE_BYTES: usize = TRIALS * TRIAL_BYTES;
/// What is allowed for the length that precedes a compressed piece.
const LENGTH_BYTES: usize = 4;

pub struct ValueFileWriter {
    pub number: u64,
    file: FileAppender,
    salt: u32,
    compression: Compression,
    /// The checksum of what has been written of the present record.
    running_checksum: u32,
}

impl ValueFileWriter {
    pub fn new(file: Output, number: u64, salt: u32, compression: Compression) -> Result<Self> {
        let mut signature = Vec::new();
        SIGNATURE.encode(&mut signature);

        let mut file = FileAppender::new(file);
        file.append(&signature)?;
        Ok(Self { number, file, salt, compression, running_checksum: 0 })
    }

    /// The size of the file so far.
    pub fn bytes(&self) -> u64 {
        self.file.bytes()
    }

    /// Adds a value, compressed if that is allowed and saves an eighth.
    pub fn add(&mut self, value: &[u8]) -> Result<ValuePointer> {
        let offset = self.start_record();
        if self.compression == Compression::None {
            self.write_plain(value)?;
        } else if value.len() <= MAX_SHORT_VALUE_BYTES {
            self.write_short_value(value)?;
        } else {
            self.write_long_value(value)?;
        }
        self.end_record(offset, value.len())
    }

    /// Copies a record as it is stored. The inner error is the other file's, and leaves this one
    /// sound, with some bytes that nothing points to.
    pub fn copy(
        &mut self,
        from: &ValueFile,
        pointer: ValuePointer,
    ) -> Result<Result<ValuePointer>> {
        let offset = self.start_record();
        if let Err(read_error) = from.stream(pointer, |piece| self.write(piece))? {
            return Ok(Err(read_error));
        }
        let copied = self.end_record(offset, pointer.value_bytes)?;
        Ok(Ok(copied))
    }

    /// Writes the rest and syncs the file. Returns its size.
    pub fn finish(self) -> Result<u64> {
        self.file.finish()
    }

    fn write_short_value(&mut self, value: &[u8]) -> Result<()> {
        let mut compressed = Vec::new();
        compress(value, &mut compressed);
        if compressed.len() + LENGTH_BYTES > value.len() - value.len() / 8 {
            return self.write_plain(value);
        }

        self.write_compressed_piece(&compressed)?;
        self.write(&[LZ4_TAG])
    }

    fn write_long_value(&mut self, value: &[u8]) -> Result<()> {
        let mut compressed = Vec::new();
        if !seems_compressible(value, &mut compressed) {
            return self.write_plain(value);
        }

        for piece in value.chunks(PIECE_BYTES) {
            compress(piece, &mut compressed);
            self.write_compressed_piece(&compressed)?;
        }
        self.write(&[LZ4_TAG])
    }

    fn write_plain(&mut self, value: &[u8]) -> Result<()> {
        self.write(value)?;
        self.write(&[PLAIN_TAG])
    }

    fn write_compressed_piece(&mut self, compressed: &[u8]) -> Result<()> {
        let mut length = Vec::new();
        length.put_varint(compressed.len() as u64);
        self.write(&length)?;
        self.write(compressed)
    }

    /// Returns the new record's offset.
    fn start_record(&mut self) -> u64 {
        let offset = self.bytes();
        self.running_checksum = salt_at(self.salt, offset);
        offset
    }

    fn end_record(&mut self, offset: u64, value_bytes: usize) -> Result<ValuePointer> {
        self.file.append(&self.running_checksum.to_le_bytes())?;
        let stored_bytes = self.bytes() - offset;
        Ok(ValuePointer { file: self.number, offset, stored_bytes, value_bytes })
    }

    /// Adds bytes to the present record.
    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        // Each piece is still in the processor's cache when its checksum is taken.
        for piece in bytes.chunks(PIECE_BYTES) {
            self.file.append(piece)?;
            self.running_checksum = checksum(piece, self.running_checksum);
        }
        Ok(())
    }
}

/// Whether LZ4 saves an eighth on slices from all over a long value.
fn seems_compressible(value: &[u8], scratch: &mut Vec<u8>) -> bool {
    let mut compressed_bytes = 0;
    for part in value.chunks(value.len().div_ceil(TRIALS)) {
        let slice = &part[..part.len().min(TRIAL_BYTES)];
        compress(slice, scratch);
        compressed_bytes += scratch.len();
    }
    compressed_bytes <= TRIALS * TRIAL_BYTES / 8 * 7
}

/// Replaces the contents of `out` with `bytes` under LZ4.
fn compress(bytes: &[u8], out: &mut Vec<u8>) {
    out.resize(lz4_flex::block::get_maximum_output_size(bytes.len()), 0);
    let len =
        lz4_flex::block::compress_into(bytes, out).expect("the buffer is of the size asked for");
    out.truncate(len);
}
