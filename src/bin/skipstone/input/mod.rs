//! The one reader of the files that users bring.
//!
//! Bytes come from `source`, are unpacked in `unpack`, and become UTF-8 in `decode` and lines in
//! `lines`. Then `guess` picks a format by content alone, and its module makes the records.

mod args;
mod columns;
mod comments;
mod decode;
pub mod foreign;
mod format;
mod guess;
mod json;
mod ldb;
mod lines;
mod notes;
mod parser;
mod plain;
mod sample;
mod source;
mod table;
mod unpack;

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use skipstone::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

use crate::output::{count, counted, quote};
pub use args::InputArgs;
use columns::{Values, Wanted};
pub use foreign::refuse_rocksdb;
pub use format::Format;
use ldb::Ldb;
use lines::Lines;
use notes::Notes;
use parser::{Parser, Step};
use source::Source;
pub use source::check_files;

impl InputArgs {
    /// Reads the keys of `path`, or of standard input for `-`. Values are left empty.
    /// With a `progress` label, a terminal shows how much has been read.
    pub fn keys(&self, path: &Path, progress: Option<&str>) -> Result<Reader> {
        Reader::open(Source::open(path, progress)?, self, self.wanted(false))
    }

    /// Visits the keys of several files, each read in its own way, and counts them.
    pub fn each_key(
        &self,
        paths: &[PathBuf],
        progress: &str,
        mut visit: impl FnMut(Record) -> Result<()>,
    ) -> Result<u64> {
        check_files(paths)?;
        let mut keys = 0;
        for path in paths {
            let mut reader = self.keys(path, Some(progress))?;
            while let Some(record) = reader.next_record()? {
                visit(record).with_context(|| reader.name().to_owned())?;
                keys += 1;
            }
        }
        Ok(keys)
    }

    /// Like [`keys`](Self::keys), with values.
    pub fn pairs(&self, path: &Path, progress: Option<&str>) -> Result<Reader> {
        Reader::open(Source::open(path, progress)?, self, self.wanted(true))
    }

    /// Like [`pairs`](Self::pairs), with the columns or fields called `names` in
    /// [`Record::others`]. A value comes only from a column named `value`, or by `--value`.
    /// A format that has no columns gives no `others`.
    pub fn pairs_with(
        &self,
        names: &[&str],
        path: &Path,
        progress: Option<&str>,
    ) -> Result<Reader> {
        let others = names.iter().map(|&name| name.into()).collect();
        Reader::open(Source::open(path, progress)?, self, Wanted { others, ..self.wanted(true) })
    }

    /// Like [`keys`](Self::keys), for a command that answers each key: whoever writes to a pipe may
    /// be waiting for that answer. So it never waits for more than it needs, and calls `flush` first.
    pub fn keys_to_answer(
        &self,
        path: &Path,
        progress: Option<&str>,
        flush: impl FnMut() -> io::Result<()> + 'static,
    ) -> Result<Reader> {
        Reader::open(Source::open(path, progress)?.answered(flush), self, self.wanted(false))
    }
}

/// One key of a file.
#[derive(Default)]
pub struct Record<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
    /// What [`InputArgs::pairs_with`] asked for, in that order: `None` where the record lacks it.
    pub others: &'a [Option<Vec<u8>>],
    /// The line that the record starts on, from 1.
    pub line: u64,
    /// The record as the file spells it, in UTF-8 and without its line end: what grep would print.
    pub text: &'a [u8],
}

/// Streams a file's records in bounded memory. Its errors name the file and the line.
pub struct Reader {
    lines: Lines,
    parser: Parser,
    notes: Notes,
    keyless: u64,
    /// Without, every value is empty.
    pub has_values: bool,
}

impl Reader {
    /// Reads the output of `ldb scan --hex`, whose exit status the caller is to check.
    pub fn of_ldb_scan(name: String, output: impl Read + 'static) -> Self {
        let mut lines = Lines::new(decode::as_it_is(Box::new(output)), Default::default());
        lines.limit_bytes = Format::Ldb.max_line_bytes();
        Self {
            lines,
            parser: Parser::Ldb(Ldb::vouched_for()),
            notes: Notes::new(name),
            keyless: 0,
            has_values: true,
        }
    }

    fn open(source: Source, args: &InputArgs, wanted: Wanted) -> Result<Self> {
        let Source { name, bytes, is_live, extension, .. } = source;
        let mut notes = Notes::new(name.clone());
        let decoded = unpack::unpacked(bytes, is_live)
            .and_then(|(start, rest)| decode::to_utf8(start, rest, args.encoding))
            .with_context(|| name.clone())?;
        let mut lines = Lines::new(decoded, args.comments());
        lines.is_live = is_live;
        let has_values = wanted.values != Values::None;
        let parser = Parser::start(&mut lines, args, wanted, extension, &mut notes)
            .map_err(|error| lines.root_cause(error).context(name))?;
        Ok(Self { lines, parser, notes, keyless: 0, has_values })
    }

    /// The next record, or `None` at the end of the file.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        loop {
            match self.parser.advance(&mut self.lines, &mut self.notes) {
                Ok(Step::Record) => break,
                Ok(Step::Keyless) => self.keyless += 1,
                Ok(Step::End) => return Ok(self.end()),
                Err(error) => {
                    return Err(self.lines.root_cause(error).context(self.name().to_owned()));
                }
            }
        }
        let mut record = self.parser.record(&self.lines);
        if !self.has_values {
            record.value = b"";
        }
        if record.key.len() > MAX_KEY_BYTES || record.value.len() > MAX_VALUE_BYTES {
            return Err(too_large(&record).context(self.name().to_owned()));
        }
        if self.lines.may_be_unicode() && has_separate_accent(record.key) {
            let (key, line) = (quote(record.key), record.line);
            self.notes.once("accent", format_args!(
                "line {line}: {key} has an accent as a character of its own, as macOS writes it; the same word as typed is another key"
            ));
        }
        Ok(Some(record))
    }

    /// What messages call the file.
    pub fn name(&self) -> &str {
        self.notes.file()
    }

    /// The header row of a CSV or TSV file, to print above the rows that are passed on.
    pub fn header(&self) -> Option<&[u8]> {
        match &self.parser {
            Parser::Table(table) => table.header(),
            _ => None,
        }
    }

    /// Whether the records came out of RocksDB or LevelDB.
    pub fn is_ldb(&self) -> bool {
        matches!(self.parser, Parser::Ldb(_))
    }

    /// Keeps very long lines in `dir` in place of the system's temporary directory.
    pub fn set_temp_dir(&mut self, dir: &Path) {
        self.lines.temp_dir = dir.into();
    }

    fn end(&mut self) -> Option<Record<'static>> {
        if self.keyless > 0 {
            let rows = counted(self.keyless, "row");
            self.notes.once("keyless", format_args!("skipped {rows} with no key"));
        }
        None
    }
}

fn too_large(record: &Record) -> anyhow::Error {
    let (what, bytes, limit) = match record.key.len() {
        bytes if bytes > MAX_KEY_BYTES => ("key", bytes, MAX_KEY_BYTES),
        _ => ("value", record.value.len(), MAX_VALUE_BYTES),
    };
    let [bytes, limit] = [bytes, limit].map(|bytes| count(bytes as u64));
    anyhow!("line {}: a {what} of {bytes} bytes is over the limit of {limit} bytes", record.line)
}

/// The combining marks from U+0300 to U+033F start with this byte.
fn has_separate_accent(key: &[u8]) -> bool {
    key.contains(&0xCC) && str::from_utf8(key).is_ok()
}
