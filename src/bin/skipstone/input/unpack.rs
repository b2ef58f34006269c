//! Unpacks gzip and zstd, which are known by their first bytes.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail};
use flate2::read::MultiGzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::foreign;

/// Enough to tell a file's kind and encoding by.
const START_BYTES: usize = 4096;
/// A server may pack a packed file again. More layers than this are no accident.
const MAX_LAYERS: usize = 3;

/// The start of what `bytes` holds, and the rest.
pub fn unpacked(mut bytes: Box<dyn Read>, is_live: bool) -> Result<(Vec<u8>, Box<dyn Read>)> {
    for _ in 0..=MAX_LAYERS {
        let start = read_start(&mut bytes, is_live)?;
        bytes = match start[..] {
            [0x1f, 0x8b, 8, ..] => {
                let decoder = MultiGzDecoder::new(Cursor::new(start).chain(bytes));
                Box::new(Unpacker { kind: "gzip", decoder })
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let packed = BufReader::new(Cursor::new(start).chain(bytes));
                let decoder = Zstd { packed, frame: FrameDecoder::new() };
                Box::new(Unpacker { kind: "zstd", decoder })
            }
            _ => {
                foreign::refuse_start(&start)?;
                let rest = foreign::watch_end(&start, bytes);
                return Ok((start, rest));
            }
        };
    }
    bail!("this file is packed more than {MAX_LAYERS} times over")
}

/// Does not wait on a live pipe that has sent a whole line.
fn read_start(bytes: &mut dyn Read, is_live: bool) -> io::Result<Vec<u8>> {
    let (mut start, mut filled) = (vec![0; START_BYTES], 0);
    while filled < START_BYTES && !(is_live && start[..filled].contains(&b'\n')) {
        match bytes.read(&mut start[filled..])? {
            0 => break,
            read => filled += read,
        }
    }
    start.truncate(filled);
    Ok(start)
}

/// Puts a decoder's errors in the user's terms.
struct Unpacker<D> {
    kind: &'static str,
    decoder: D,
}

impl<D: Read> Read for Unpacker<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => {
                invalid(format_args!("the {} data is cut short or damaged: {error}", self.kind))
            }
        })
    }
}

/// `ruzstd` decodes one frame and leaves its checksum to the caller. A file may have many.
struct Zstd<R> {
    packed: R,
    frame: FrameDecoder,
}

impl<R: BufRead> Zstd<R> {
    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.packed) {
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                let skipped =
                    io::copy(&mut (&mut self.packed).take(length.into()), &mut io::sink())?;
                if skipped < length.into() {
                    Err(io::ErrorKind::UnexpectedEof.into())
                } else {
                    Ok(())
                }
            }
            started => started.map_err(invalid),
        }
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                let one = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.packed, one).map_err(invalid)?;
                continue;
            }
            let stored = self.frame.get_checksum_from_data();
            if stored.is_some() && stored != self.frame.get_calculated_checksum() {
                return Err(invalid("its checksum does not match"));
            }
            if self.packed.fill_buf()?.is_empty() {
                return Ok(0);
            }
            self.start_frame()?;
        }
        self.frame.read(buffer)
    }
}

fn invalid(cause: impl Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}
