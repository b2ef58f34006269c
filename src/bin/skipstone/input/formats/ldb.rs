//! The text of RocksDB's `ldb`. `dump --hex` writes `0xKEY ==> 0xVALUE` lines and then
//! `Keys in range: N`. `scan --hex` writes no count, and in some versions `:` for the arrow.

use anyhow::{Context, Result, bail, ensure};

use crate::input::format::IF_LINES;
use crate::input::notes::{Notes, Topic};
use crate::input::record::{Parsed, Record};
use crate::input::text::lines::LineReader;
use crate::output::{counted, hex, quote};

const COUNT_LABEL: &str = "Keys in range:";
const IMPORT_THE_STORE: &str = "`skipstone import DIR THEIR_DIR` reads the store itself";

/// Whether `line` can be the first of a dump in hex.
pub fn starts_hex_dump(line: &str) -> bool {
    HexPair::parse(line.as_bytes()).is_some() || line.starts_with(COUNT_LABEL)
}

/// Whether `ldb` or `sst_dump` may have written `line`, with or without `--hex`.
pub fn may_be_tool_output(line: &str) -> bool {
    let has_separator = [" ==> ", " : ", "' seq:"].iter().any(|mark| line.contains(mark));
    has_separator || line.starts_with(COUNT_LABEL)
}

/// Reads pairs in hex, and checks them against the dump's count.
#[derive(Default)]
pub struct LdbParser {
    key: Vec<u8>,
    value: Vec<u8>,
    /// Each count covers the pairs since the one before, so that dumps can be joined.
    pairs_since_count: u64,
    has_content: bool,
    /// The caller ran `ldb`, and knows better than the text whether it is whole.
    is_checked_by_caller: bool,
}

impl LdbParser {
    /// A parser that takes the text to be whole.
    pub fn checked_by_caller() -> Self {
        Self { is_checked_by_caller: true, ..Self::default() }
    }

    pub fn advance(&mut self, lines: &mut LineReader, notes: &mut Notes) -> Result<Parsed> {
        while lines.advance_to_content()? {
            self.has_content = true;
            let text = lines.trimmed();
            let at_line = || format!("line {}", lines.number());

            if let Some(count) = text.strip_prefix(COUNT_LABEL.as_bytes()) {
                self.check_count(count.trim_ascii()).with_context(at_line)?;
                continue;
            }
            self.parse_pair(text).with_context(at_line)?;
            return Ok(Parsed::Record);
        }

        if !self.is_checked_by_caller {
            self.check_end(lines.number(), notes)?;
        }
        Ok(Parsed::End)
    }

    pub fn record<'a>(&'a self, lines: &'a LineReader) -> Record<'a> {
        Record {
            key: &self.key,
            value: &self.value,
            others: &[],
            line: lines.number(),
            text: lines.text(),
        }
    }

    fn parse_pair(&mut self, text: &[u8]) -> Result<()> {
        let Some(pair) = HexPair::parse(text) else {
            bail!(
                "{} is not \"0xKEY ==> 0xVALUE\": ldb's text is exact only from `ldb dump --hex`, \
                 and {IMPORT_THE_STORE}; {IF_LINES}",
                quote(text)
            );
        };

        if pair.has_arrow {
            self.pairs_since_count += 1;
        }
        hex::decode_into(pair.key, &mut self.key)?;
        hex::decode_into(pair.value, &mut self.value)
    }

    fn check_count(&mut self, count: &[u8]) -> Result<()> {
        ensure!(
            count == self.pairs_since_count.to_string().as_bytes(),
            "the count of keys in range is {}, but the dump holds {}",
            quote(count),
            counted(self.pairs_since_count, "key")
        );
        self.pairs_since_count = 0;
        Ok(())
    }

    fn check_end(&self, last_line: u64, notes: &mut Notes) -> Result<()> {
        ensure!(self.has_content, "the dump is empty; even that of an empty store has a count");
        ensure!(
            self.pairs_since_count == 0,
            "the dump ends after line {last_line} without its count, so it was cut short or comes \
             from `ldb scan`; {IMPORT_THE_STORE}, or if this is whole, add the line \
             \"{COUNT_LABEL} {}\"",
            self.pairs_since_count
        );

        notes.once(
            Topic::LdbText,
            format_args!(
                "ldb's text does not show if it stopped at damage, and holds one column family; \
                 {IMPORT_THE_STORE}"
            ),
        );
        Ok(())
    }
}

/// The words of one line, still in hex.
struct HexPair<'a> {
    key: &'a [u8],
    value: &'a [u8],
    /// A line with `:` in place of the arrow is from a scan, so no count will follow.
    has_arrow: bool,
}

impl<'a> HexPair<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let mut words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let key = words.next()?;
        let separator = words.next()?;
        let value = words.next()?;

        let has_arrow = separator == b"==>";
        let is_pair = key.starts_with(b"0x")
            && (has_arrow || separator == b":")
            && value.starts_with(b"0x")
            && words.next().is_none();
        if is_pair { Some(Self { key, value, has_arrow }) } else { None }
    }
}
