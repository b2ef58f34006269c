//! Turns a file's bytes into UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, ensure};
use encoding_rs::{Decoder, DecoderResult, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: usize = 64 << 10;

/// Never part of UTF-8. It stands for what could not be decoded, so that the check of each line
/// finds it and can name the line.
const UNDECODABLE: u8 = 0xFF;

const UTF_32_MARKS: [&[u8]; 2] = [b"\xff\xfe\0\0", b"\0\0\xfe\xff"];

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Text(&'static encoding_rs::Encoding),
    Binary,
}

impl Encoding {
    pub fn parse(name: &str) -> Result<Self, &'static str> {
        if name.eq_ignore_ascii_case("binary") {
            return Ok(Self::Binary);
        }
        encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
            .map(Self::Text)
            .ok_or("expected a name such as utf-8, utf-16le, windows-1252, shift_jis or binary")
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

pub fn as_it_is(bytes: Box<dyn Read>) -> Decoded {
    Decoded { bytes, encoding: Encoding::Binary, is_text: true }
}

/// A byte-order mark outranks the encoding that was asked for, unless that is `Binary`.
pub fn to_utf8(
    mut start: Vec<u8>,
    rest: Box<dyn Read>,
    asked: Option<Encoding>,
) -> Result<Decoded> {
    let has_nul = start.contains(&0);
    let asked = match asked {
        Some(Encoding::Binary) => {
            return Ok(Decoded {
                is_text: !has_nul,
                ..as_it_is(Box::new(Cursor::new(start).chain(rest)))
            });
        }
        Some(Encoding::Text(encoding)) => Some(encoding),
        None => None,
    };
    ensure!(
        !UTF_32_MARKS.iter().any(|mark| start.starts_with(mark)),
        "this is UTF-32; save it as UTF-8"
    );
    let (encoding, mark_bytes) = encoding_rs::Encoding::for_bom(&start)
        .unwrap_or_else(|| (asked.or_else(|| unmarked_utf16(&start)).unwrap_or(UTF_8), 0));
    let is_text = !has_nul || [UTF_16LE, UTF_16BE].contains(&encoding);
    let mut bytes: Box<dyn Read> = Box::new(Cursor::new(start.split_off(mark_bytes)).chain(rest));
    if encoding != UTF_8 {
        bytes = Box::new(Transcoder {
            source: BufReader::with_capacity(CHUNK_BYTES, bytes),
            decoder: Some(encoding.new_decoder_without_bom_handling()),
            ready: Cursor::default(),
        });
    }
    Ok(Decoded { bytes, encoding: Encoding::Text(encoding), is_text })
}

/// In UTF-16, every other byte of an alphabet's text is a control code that UTF-8 text never has.
fn unmarked_utf16(start: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let (units, _) = start.as_chunks::<2>();
    let is_high_byte = |half: usize| {
        let controls = units.iter().filter(|unit| unit[half] < 7 && unit[1 - half] >= 7).count();
        controls >= 2 && controls * 2 > units.len()
    };
    is_high_byte(1).then_some(UTF_16LE).or(is_high_byte(0).then_some(UTF_16BE))
}

struct Transcoder {
    source: BufReader<Box<dyn Read>>,
    /// `None` once the source has ended.
    decoder: Option<Decoder>,
    ready: Cursor<Vec<u8>>,
}

impl Read for Transcoder {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder
            && self.ready.fill_buf()?.is_empty()
        {
            let input = self.source.fill_buf()?;
            let last = input.is_empty();
            let mut text = vec![0; CHUNK_BYTES];
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(input, &mut text, last);
            text.truncate(written);
            match result {
                DecoderResult::Malformed(..) => text.push(UNDECODABLE),
                DecoderResult::InputEmpty if last => self.decoder = None,
                _ => {}
            }
            self.source.consume(read);
            self.ready = Cursor::new(text);
        }
        self.ready.read(buffer)
    }
}
