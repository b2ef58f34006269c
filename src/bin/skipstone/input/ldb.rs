//! The text of RocksDB's `ldb`. `dump --hex` writes `0xKEY ==> 0xVALUE` lines and then
//! `Keys in range: N`. `scan --hex` writes no count, and in some versions `:` for the arrow.

use anyhow::{Context, Result, bail, ensure};

use super::format::IF_LINES;
use super::lines::Lines;
use super::notes::Notes;
use super::{Record, Step};
use crate::output::{counted, hex, quote};

const COUNT: &str = "Keys in range:";
const SAFER: &str = "`skipstone import DIR THEIR_DIR` reads the store itself";

pub fn is_hex_start(line: &str) -> bool {
    split_pair(line.as_bytes()).is_some() || line.starts_with(COUNT)
}

/// Whether `ldb` or `sst_dump` may have written `line`, with or without `--hex`.
pub fn is_any_line(line: &str) -> bool {
    line.starts_with(COUNT) || [" ==> ", " : ", "' seq:"].iter().any(|mark| line.contains(mark))
}

#[derive(Default)]
pub struct Ldb {
    key: Vec<u8>,
    value: Vec<u8>,
    /// Pairs of a dump since the last count, so that dumps can be joined.
    uncounted: u64,
    has_content: bool,
    /// The caller ran `ldb`, and knows better than the text whether it is whole.
    is_vouched_for: bool,
}

impl Ldb {
    pub fn vouched_for() -> Self {
        Self { is_vouched_for: true, ..Self::default() }
    }

    pub fn advance(&mut self, lines: &mut Lines, notes: &mut Notes) -> Result<Step> {
        while lines.advance_to_content(false)? {
            let at_line = || format!("line {}", lines.number());
            self.has_content = true;
            let Some(count) = lines.trimmed().strip_prefix(COUNT.as_bytes()) else {
                return self
                    .parse_pair(lines.trimmed())
                    .with_context(at_line)
                    .map(|()| Step::Record);
            };
            self.check_count(count.trim_ascii()).with_context(at_line)?;
        }
        if self.is_vouched_for {
            return Ok(Step::End);
        }
        ensure!(self.has_content, "the dump is empty; even that of an empty store has a count");
        ensure!(
            self.uncounted == 0,
            "the dump ends after line {} without its count, so it was cut short or comes from \
             `ldb scan`; {SAFER}, or if this is whole, add the line \"{COUNT} {}\"",
            lines.number(),
            self.uncounted
        );
        notes.once(
            "ldb",
            format_args!(
                "ldb's text does not show if it stopped at damage, and holds one column family; {SAFER}"
            ),
        );
        Ok(Step::End)
    }

    pub fn record<'a>(&'a self, lines: &'a Lines) -> Record<'a> {
        let (key, value) = (&self.key, &self.value);
        Record { key, value, line: lines.number(), text: lines.text(), others: &[] }
    }

    fn parse_pair(&mut self, text: &[u8]) -> Result<()> {
        let Some([key, arrow, value]) = split_pair(text) else {
            bail!(
                "{} is not \"0xKEY ==> 0xVALUE\": ldb's text is exact only from `ldb dump --hex`, \
                 and {SAFER}; {IF_LINES}",
                quote(text)
            );
        };
        self.uncounted += u64::from(arrow == b"==>");
        hex::decode_into(key, &mut self.key)?;
        hex::decode_into(value, &mut self.value)
    }

    fn check_count(&mut self, count: &[u8]) -> Result<()> {
        ensure!(
            count == self.uncounted.to_string().as_bytes(),
            "the count of keys in range is {}, but the dump holds {}",
            quote(count),
            counted(self.uncounted, "key")
        );
        self.uncounted = 0;
        Ok(())
    }
}

fn split_pair(text: &[u8]) -> Option<[&[u8]; 3]> {
    let mut words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    match std::array::from_fn(|_| words.next()) {
        [
            Some(key @ [b'0', b'x', ..]),
            Some(arrow @ (b"==>" | b":")),
            Some(value @ [b'0', b'x', ..]),
            None,
        ] => Some([key, arrow, value]),
        _ => None,
    }
}
