//! Decompresses gzip and zstd, which are known by their first bytes.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Result, bail};
use flate2::read::MultiGzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::foreign;
use super::peeked::{Delivery, Peeked};

/// A server may compress a compressed file again. More layers than this are no accident.
const MAX_LAYERS: usize = 3;

/// Takes off every layer of compression. Fails if what is inside is known to hold no text.
pub fn decompress(mut bytes: Box<dyn Read>, delivery: Delivery) -> Result<Peeked> {
    for _ in 0..=MAX_LAYERS {
        let layer = Peeked::new(bytes, delivery)?;

        if is_gzip(&layer.start) {
            let decoder = MultiGzDecoder::new(layer.into_reader());
            bytes = Box::new(Decompressor { kind: "gzip", decoder });
        } else if is_zstd(&layer.start) {
            let compressed = BufReader::new(layer.into_reader());
            let decoder = ZstdFrames { compressed, frame: FrameDecoder::new() };
            bytes = Box::new(Decompressor { kind: "zstd", decoder });
        } else {
            return foreign::refuse_content(layer);
        }
    }
    bail!("this file is packed more than {MAX_LAYERS} times over")
}

fn is_gzip(start: &[u8]) -> bool {
    start.starts_with(&[0x1f, 0x8b, 8])
}

fn is_zstd(start: &[u8]) -> bool {
    let is_data_frame = start.starts_with(&[0x28, 0xb5, 0x2f, 0xfd]);
    let is_skippable_frame = matches!(start, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]);
    is_data_frame || is_skippable_frame
}

/// Puts a decoder's errors in the user's terms.
struct Decompressor<D> {
    kind: &'static str,
    decoder: D,
}

impl<D: Read> Read for Decompressor<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.decoder.read(buffer) {
            Ok(bytes) => Ok(bytes),
            // An error of the system says nothing about the data.
            Err(error) if error.raw_os_error().is_some() => Err(error),
            Err(error) => {
                let kind = self.kind;
                Err(invalid_data(format_args!("the {kind} data is cut short or damaged: {error}")))
            }
        }
    }
}

/// `ruzstd` decodes one frame and leaves its checksum to the caller. A file may have many.
struct ZstdFrames<R> {
    compressed: R,
    frame: FrameDecoder,
}

impl<R: BufRead> ZstdFrames<R> {
    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.compressed) {
            Ok(()) => Ok(()),
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => self.skip(length.into()),
            Err(error) => Err(invalid_data(error)),
        }
    }

    fn skip(&mut self, length: u64) -> io::Result<()> {
        let mut unwanted = (&mut self.compressed).take(length);
        let skipped = io::copy(&mut unwanted, &mut io::sink())?;
        if skipped < length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(())
    }

    fn check_finished_frame(&self) -> io::Result<()> {
        let stored = self.frame.get_checksum_from_data();
        if stored.is_some() && stored != self.frame.get_calculated_checksum() {
            return Err(invalid_data("its checksum does not match"));
        }
        Ok(())
    }
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                let one_block = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.compressed, one_block).map_err(invalid_data)?;
                continue;
            }

            self.check_finished_frame()?;
            let has_ended = self.compressed.fill_buf()?.is_empty();
            if has_ended {
                return Ok(0);
            }
            self.start_frame()?;
        }
        self.frame.read(buffer)
    }
}

fn invalid_data(cause: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}
