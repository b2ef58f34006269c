//! Turns a file's bytes into UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, ensure};
use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};

use super::peeked::Peeked;

const CHUNK_BYTES: usize = 64 << 10;

/// Never part of UTF-8. It stands for what could not be decoded, so that the check of each line
/// finds it and can name the line.
const UNDECODABLE: u8 = 0xFF;

const UTF_32_MARKS: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];

/// What a file's bytes stand for.
#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Text(&'static encoding_rs::Encoding),
    /// The bytes are taken as they are.
    Binary,
}

impl Encoding {
    /// A clap value parser for `--encoding`.
    pub fn parse(name: &str) -> Result<Self, &'static str> {
        if name.eq_ignore_ascii_case("binary") {
            return Ok(Self::Binary);
        }
        match encoding_rs::Encoding::for_label_no_replacement(name.as_bytes()) {
            Some(encoding) => Ok(Self::Text(encoding)),
            None => {
                Err("expected a name such as utf-8, utf-16le, windows-1252, shift_jis or binary")
            }
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Text(encoding) => encoding.name(),
            Self::Binary => "binary",
        }
    }
}

/// A file's text with no byte-order mark. It has yet to be checked for invalid UTF-8.
pub struct Decoded {
    pub bytes: Box<dyn Read>,
    /// What the file was taken to be.
    pub encoding: Encoding,
    /// False if it starts with bytes that no text has.
    pub is_text: bool,
}

impl Decoded {
    /// Takes `bytes` as they are, without a look at them.
    pub fn binary(bytes: Box<dyn Read>) -> Self {
        Self { bytes, encoding: Encoding::Binary, is_text: true }
    }

    /// A byte-order mark outranks the encoding that was `asked` for, unless that is `Binary`.
    pub fn new(mut file: Peeked, asked: Option<Encoding>) -> Result<Self> {
        let has_nul = file.start.contains(&0);
        let unmarked_encoding = match asked {
            Some(Encoding::Binary) => {
                let bytes = file.into_reader();
                return Ok(Self { bytes, encoding: Encoding::Binary, is_text: !has_nul });
            }
            Some(Encoding::Text(encoding)) => encoding,
            None => guess_encoding(&file.start),
        };

        let is_utf32 = UTF_32_MARKS.iter().any(|mark| file.start.starts_with(mark));
        ensure!(!is_utf32, "this is UTF-32; save it as UTF-8");

        let mut encoding = unmarked_encoding;
        if let Some((marked_encoding, mark_bytes)) = encoding_rs::Encoding::for_bom(&file.start) {
            encoding = marked_encoding;
            file.start.drain(..mark_bytes);
        }

        let mut bytes = file.into_reader();
        if encoding != UTF_8 {
            bytes = Box::new(Transcoder::new(bytes, encoding));
        }
        let is_utf16 = encoding == UTF_16LE || encoding == UTF_16BE;
        Ok(Self { bytes, encoding: Encoding::Text(encoding), is_text: is_utf16 || !has_nul })
    }
}

/// For a file with no byte-order mark.
fn guess_encoding(start: &[u8]) -> &'static encoding_rs::Encoding {
    if looks_like_utf16(start, u16::from_le_bytes) {
        UTF_16LE
    } else if looks_like_utf16(start, u16::from_be_bytes) {
        UTF_16BE
    } else {
        UTF_8
    }
}

/// In UTF-16, the high byte of an alphabet's letters is a control code that UTF-8 text never has.
fn looks_like_utf16(start: &[u8], read_unit: fn([u8; 2]) -> u16) -> bool {
    // The bell, which is the lowest byte that text may hold.
    const LOWEST_TEXT_BYTE: u8 = 7;

    let (units, _) = start.as_chunks::<2>();
    let mut letters = 0;
    for &unit in units {
        let [high, low] = read_unit(unit).to_be_bytes();
        if high < LOWEST_TEXT_BYTE && low >= LOWEST_TEXT_BYTE {
            letters += 1;
        }
    }
    letters >= 2 && letters * 2 > units.len()
}

/// Reads text in another encoding as UTF-8.
struct Transcoder {
    source: BufReader<Box<dyn Read>>,
    decoder: Decoder,
    has_ended: bool,
    /// UTF-8 that has been decoded and not yet read.
    ready: Cursor<Vec<u8>>,
}

impl Transcoder {
    fn new(bytes: Box<dyn Read>, encoding: &'static encoding_rs::Encoding) -> Self {
        Self {
            source: BufReader::with_capacity(CHUNK_BYTES, bytes),
            decoder: encoding.new_decoder_without_bom_handling(),
            has_ended: false,
            ready: Cursor::default(),
        }
    }

    fn decode_chunk(&mut self) -> io::Result<()> {
        let input = self.source.fill_buf()?;
        let is_last = input.is_empty();

        let mut text = vec![0; CHUNK_BYTES];
        let (result, read, written) =
            self.decoder.decode_to_utf8_without_replacement(input, &mut text, is_last);
        self.source.consume(read);
        text.truncate(written);

        match result {
            DecoderResult::Malformed(..) => text.push(UNDECODABLE),
            DecoderResult::InputEmpty => self.has_ended = is_last,
            DecoderResult::OutputFull => {}
        }
        self.ready = Cursor::new(text);
        Ok(())
    }
}

impl Read for Transcoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended && self.ready.fill_buf()?.is_empty() {
            self.decode_chunk()?;
        }
        self.ready.read(buffer)
    }
}
