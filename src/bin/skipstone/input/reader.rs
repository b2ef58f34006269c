//! Opens a file as the flags say, and streams its records.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use skipstone::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

use super::args::InputArgs;
use super::bytes::decode::Decoded;
use super::bytes::decompress::decompress;
use super::bytes::source::{Source, check_files};
use super::columns::{ValueSource, WantedColumns};
use super::format::Format;
use super::formats::Parser;
use super::notes::{Notes, Topic};
use super::record::{Parsed, Record};
use super::text::comments::Comments;
use super::text::lines::LineReader;
use crate::output::{count, counted, quote};

impl InputArgs {
    /// Reads the keys of `path`, or of standard input for `-`. Values are left empty.
    /// With a `progress` label, a terminal shows how much has been read.
    pub fn keys(&self, path: &Path, progress: Option<&str>) -> Result<Reader> {
        let source = Source::open(path, progress)?;
        Reader::open(source, self, self.wanted_keys())
    }

    /// Like [`keys`](Self::keys), with values.
    pub fn pairs(&self, path: &Path, progress: Option<&str>) -> Result<Reader> {
        let source = Source::open(path, progress)?;
        Reader::open(source, self, self.wanted_pairs())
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
        let mut wanted = self.wanted_pairs();
        wanted.others = names.iter().map(|&name| name.into()).collect();

        let source = Source::open(path, progress)?;
        Reader::open(source, self, wanted)
    }

    /// Like [`keys`](Self::keys), for a command that answers each key. Whoever writes to a pipe may
    /// be waiting for that answer, so this waits only when it must, and calls `flush` first.
    pub fn keys_to_answer(
        &self,
        path: &Path,
        progress: Option<&str>,
        flush: impl FnMut() -> io::Result<()> + 'static,
    ) -> Result<Reader> {
        let source = Source::open(path, progress)?.interactive(flush);
        Reader::open(source, self, self.wanted_keys())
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
}

/// Streams a file's records in bounded memory. Its errors name the file and the line.
pub struct Reader {
    lines: LineReader,
    parser: Parser,
    notes: Notes,
    keyless_records: u64,
    /// If false, every value is given as empty.
    gives_values: bool,
}

impl Reader {
    /// Reads the output of `ldb scan --hex`, whose exit status the caller is to check.
    pub fn of_ldb_scan(name: String, output: impl Read + 'static) -> Self {
        let mut lines = LineReader::new(Decoded::binary(Box::new(output)), Comments::default());
        lines.max_line_bytes = Format::Ldb.max_line_bytes();
        Self {
            lines,
            parser: Parser::for_ldb_scan(),
            notes: Notes::new(name),
            keyless_records: 0,
            gives_values: true,
        }
    }

    fn open(source: Source, args: &InputArgs, wanted: WantedColumns) -> Result<Self> {
        let name = source.name;
        let mut notes = Notes::new(name.clone());

        let bytes = decompress(source.bytes, source.delivery).with_context(|| name.clone())?;
        let text = Decoded::new(bytes, args.encoding).with_context(|| name.clone())?;
        let mut lines = LineReader::new(text, args.comments());
        lines.delivery = source.delivery;

        let gives_values = wanted.values != ValueSource::None;
        let parser = Parser::start(&mut lines, args, wanted, source.format_by_name, &mut notes)
            .map_err(|error| lines.root_cause(error).context(name))?;
        Ok(Self { lines, parser, notes, keyless_records: 0, gives_values })
    }

    /// The next record, or `None` at the end of the file.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>> {
        if !self.advance()? {
            self.note_keyless_records();
            return Ok(None);
        }

        let mut record = self.parser.record(&self.lines);
        if !self.gives_values {
            record.value = b"";
        }
        check_sizes(&record).with_context(|| self.name().to_owned())?;

        if self.lines.may_be_unicode() && has_separate_accent(record.key) {
            note_separate_accent(&record, &mut self.notes);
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

    /// From now on, gives every value as empty.
    pub fn ignore_values(&mut self) {
        self.gives_values = false;
    }

    /// Keeps very long lines in `dir` in place of the system's temporary directory.
    pub fn set_temp_dir(&mut self, dir: &Path) {
        self.lines.temp_dir = dir.into();
    }

    /// Moves to the next record that has a key, or returns false at the end of the file.
    #[inline]
    fn advance(&mut self) -> Result<bool> {
        loop {
            match self.parser.advance(&mut self.lines, &mut self.notes) {
                Ok(Parsed::Record) => return Ok(true),
                Ok(Parsed::Keyless) => self.keyless_records += 1,
                Ok(Parsed::End) => return Ok(false),
                Err(error) => {
                    let cause = self.lines.root_cause(error);
                    return Err(cause.context(self.name().to_owned()));
                }
            }
        }
    }

    fn note_keyless_records(&mut self) {
        if self.keyless_records > 0 {
            let rows = counted(self.keyless_records, "row");
            self.notes.once(Topic::KeylessRows, format_args!("skipped {rows} with no key"));
        }
    }
}

#[inline]
fn check_sizes(record: &Record) -> Result<()> {
    check_size("key", record.key.len(), MAX_KEY_BYTES, record.line)?;
    check_size("value", record.value.len(), MAX_VALUE_BYTES, record.line)
}

#[inline]
fn check_size(what: &str, bytes: usize, limit: usize, line: u64) -> Result<()> {
    ensure!(
        bytes <= limit,
        "line {line}: a {what} of {} bytes is over the limit of {} bytes",
        count(bytes as u64),
        count(limit as u64)
    );
    Ok(())
}

fn has_separate_accent(key: &[u8]) -> bool {
    // In UTF-8, the combining marks from U+0300 to U+033F start with this byte.
    key.contains(&0xCC) && str::from_utf8(key).is_ok()
}

fn note_separate_accent(record: &Record, notes: &mut Notes) {
    notes.once(
        Topic::SeparateAccent,
        format_args!(
            "line {}: {} has an accent as a character of its own, as macOS writes it; the same \
             word as typed is another key",
            record.line,
            quote(record.key)
        ),
    );
}
