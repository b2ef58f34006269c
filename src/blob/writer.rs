//! Writes one file of large values.

use super::format::{LZ4_TAG, PIECE_BYTES, PLAIN_TAG, SIGNATURE, ValuePointer};
use super::reader::ValueFile;
use crate::base::encoding::{Encode, checksum, salt_at};
use crate::base::error::Result;
use crate::fs::Output;
use crate::storage::{Compression, FileAppender};

/// So many slices of this size, from all over a value, decide whether it is worth compressing.
const TRIALS: usize = 4;
const TRIAL_BYTES: usize = 4096;

pub struct ValueFileWriter {
    pub number: u64,
    file: FileAppender,
    salt: u32,
    compression: Compression,
    /// The checksum of the record so far.
    sum: u32,
}

impl ValueFileWriter {
    pub fn new(file: Output, number: u64, salt: u32, compression: Compression) -> Result<Self> {
        let (mut file, mut signature) = (FileAppender::new(file), Vec::new());
        SIGNATURE.encode(&mut signature);
        file.append(&signature).map(|()| Self { number, file, salt, compression, sum: 0 })
    }

    pub fn bytes(&self) -> u64 {
        self.file.bytes()
    }

    pub fn add(&mut self, value: &[u8]) -> Result<ValuePointer> {
        let (offset, mut packed) = (self.start_record(), Vec::new());
        if self.compression == Compression::None || !compresses(value, &mut packed) {
            self.write(value)?;
            self.write(&[PLAIN_TAG])?;
            return self.end_record(offset, value.len());
        }
        for piece in value.chunks(PIECE_BYTES) {
            // The trial of a short value was of all of it.
            if value.len() > TRIALS * TRIAL_BYTES {
                compress(piece, &mut packed);
            }
            let mut length = Vec::new();
            length.put_varint(packed.len() as u64);
            self.write(&length)?;
            self.write(&packed)?;
        }
        self.write(&[LZ4_TAG])?;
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
        match from.stream(pointer, |piece| self.write(piece))? {
            Ok(()) => self.end_record(offset, pointer.value_bytes).map(Ok),
            Err(error) => Ok(Err(error)),
        }
    }

    /// Writes the rest and syncs it. Returns the file's size.
    pub fn finish(self) -> Result<u64> {
        self.file.finish()
    }

    fn start_record(&mut self) -> u64 {
        self.sum = salt_at(self.salt, self.bytes());
        self.bytes()
    }

    fn end_record(&mut self, offset: u64, value_bytes: usize) -> Result<ValuePointer> {
        self.write(&self.sum.to_le_bytes())?;
        Ok(ValuePointer {
            file: self.number,
            offset,
            stored_bytes: self.bytes() - offset,
            value_bytes,
        })
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        // In pieces, so that each is still in the processor's cache for its checksum.
        bytes.chunks(PIECE_BYTES).try_for_each(|piece| {
            self.file.append(piece).map(|()| self.sum = checksum(piece, self.sum))
        })
    }
}

/// Whether LZ4 saves an eighth. A short value is tried whole, and is then left in `packed`.
fn compresses(value: &[u8], packed: &mut Vec<u8>) -> bool {
    if value.len() <= TRIALS * TRIAL_BYTES {
        compress(value, packed);
        return packed.len() + 4 <= value.len() - value.len() / 8;
    }
    let trials = value.chunks(value.len().div_ceil(TRIALS)).map(|part| {
        compress(&part[..part.len().min(TRIAL_BYTES)], packed);
        packed.len()
    });
    trials.sum::<usize>() <= TRIALS * TRIAL_BYTES / 8 * 7
}

fn compress(bytes: &[u8], packed: &mut Vec<u8>) {
    packed.resize(lz4_flex::block::get_maximum_output_size(bytes.len()), 0);
    let len =
        lz4_flex::block::compress_into(bytes, packed).expect("the buffer is of the size asked for");
    packed.truncate(len);
}
