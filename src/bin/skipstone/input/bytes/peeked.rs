//! A stream whose first bytes have been read, to tell its kind by.

use std::io::{self, Cursor, Read};

/// Enough to tell a file's kind and encoding by.
const START_BYTES: usize = 4096;

/// Whether it is safe to wait for more input than is needed just now.
#[derive(Clone, Copy, PartialEq)]
pub enum Delivery {
    /// The input comes whatever the command does.
    Unprompted,
    /// The rest may come only after the start has been answered.
    Interactive,
}

/// The start of a stream, and the stream of what follows it.
pub struct Peeked {
    pub start: Vec<u8>,
    pub rest: Box<dyn Read>,
}

impl Peeked {
    /// Reads the start. An interactive stream is not waited for once it has sent a whole line.
    pub fn new(mut bytes: Box<dyn Read>, delivery: Delivery) -> io::Result<Self> {
        let mut start = vec![0; START_BYTES];
        let mut filled = 0;
        while filled < START_BYTES {
            if delivery == Delivery::Interactive && start[..filled].contains(&b'\n') {
                break;
            }
            let read = bytes.read(&mut start[filled..])?;
            if read == 0 {
                break;
            }
            filled += read;
        }

        start.truncate(filled);
        Ok(Self { start, rest: bytes })
    }

    /// The start and the rest as one stream again.
    pub fn into_reader(self) -> Box<dyn Read> {
        Box::new(Cursor::new(self.start).chain(self.rest))
    }
}
