//! The text of RocksDB's `ldb dump --hex`: `0xKEY ==> 0xVALUE` lines, then `Keys in range: N`.

use anyhow::{Context, Result, bail, ensure};

use super::Record;
use super::lines::Lines;
use crate::output::{counted, hex, quote};

#[derive(Default)]
pub struct Ldb {
    key: Vec<u8>,
    value: Vec<u8>,
    /// Pairs since the last count, so that dumps can be joined.
    uncounted: u64,
    has_count: bool,
}

impl Ldb {
    pub fn next_record<'a>(&'a mut self, lines: &'a mut Lines) -> Result<Option<Record<'a>>> {
        while lines.advance_to_content(false)? {
            let line = lines.number();
            let at_line = || format!("line {line}");
            if let Some(count) = lines.trimmed().strip_prefix(b"Keys in range:") {
                self.check_count(count.trim_ascii()).with_context(at_line)?;
            } else {
                self.parse_pair(lines.trimmed()).with_context(at_line)?;
                let (key, value) = (&self.key, &self.value);
                return Ok(Some(Record { key, value, line, text: lines.text() }));
            }
        }
        ensure!(lines.number() > 0, "the dump is empty; even that of an empty store has a count");
        ensure!(
            self.has_count && self.uncounted == 0,
            "the dump ends after line {} without its count, so it may have been cut short; \
             if it is whole, add the line \"Keys in range: {}\"",
            lines.number(),
            self.uncounted
        );
        Ok(None)
    }

    fn parse_pair(&mut self, text: &[u8]) -> Result<()> {
        let mut words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let [Some(key @ [b'0', b'x', ..]), Some(b"==>"), Some(value @ [b'0', b'x', ..]), None] =
            std::array::from_fn(|_| words.next())
        else {
            bail!("{} is not \"0xKEY ==> 0xVALUE\", as `ldb dump --hex` writes", quote(text));
        };
        self.uncounted += 1;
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
        (self.uncounted, self.has_count) = (0, true);
        Ok(())
    }
}
