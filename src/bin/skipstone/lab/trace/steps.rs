//! What each record of a trace asks for.

use anyhow::{Context, Result, anyhow, bail, ensure};
use skipstone::lab::Operation;

use crate::input::Record;
use crate::output::{note, parse_count, quote};

/// The flag for each column beside the key and the value, and the names that need no flag.
const COLUMNS: [(&str, &[&str]); 4] = [
    ("--op-column", &["op", "operation", "command"]),
    ("--size-column", &["size", "value_size"]),
    ("--end-column", &["end"]),
    ("--limit-column", &["limit"]),
];

/// The words of this store, of YCSB and of memcached.
const WORDS: [(Verb, &[&str]); 6] = [
    (Verb::Get, &["get", "gets", "read"]),
    (Verb::Put, &["put", "set", "write", "insert", "update"]),
    (Verb::Put, &["add", "replace", "cas", "append", "prepend", "incr", "decr"]),
    (Verb::Delete, &["delete", "del", "remove"]),
    (Verb::Scan, &["scan", "range"]),
    (Verb::Prefix, &["prefix"]),
];

#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "The trace's columns")]
pub struct ColumnArgs {
    /// The column or field of the operations [default: op, operation or command]
    #[arg(long, value_name = "NAME", alias = "op")]
    op_column: Option<String>,
    /// The column or field of the values' sizes in bytes [default: size or value_size]
    #[arg(long, value_name = "NAME")]
    size_column: Option<String>,
    /// The column or field of the scans' ends [default: end]
    #[arg(long, value_name = "NAME")]
    end_column: Option<String>,
    /// The column or field of the scans' limits [default: limit]
    #[arg(long, value_name = "NAME")]
    limit_column: Option<String>,
    /// Take no operations from the file: get each key, and put it on a miss
    #[arg(long, conflicts_with = "op_column")]
    keys_only: bool,
}

impl ColumnArgs {
    /// For each of `COLUMNS`, the name that its flag gave.
    fn given(&self) -> [Option<&str>; 4] {
        [&self.op_column, &self.size_column, &self.end_column, &self.limit_column]
            .map(Option::as_deref)
    }
}

#[derive(Clone, Copy)]
enum Verb {
    Get,
    Put,
    Delete,
    Scan,
    Prefix,
}

/// Where a file has its operations. Its first record settles that.
#[derive(Clone, Copy)]
enum Layout {
    Column,
    /// As the first word of each line.
    Words,
    KeysAlone,
}

/// Reads the records of one file.
pub struct Steps<'a> {
    given: [Option<&'a str>; 4],
    is_seen: [bool; 4],
    keys_only: bool,
    layout: Option<Layout>,
}

impl<'a> Steps<'a> {
    pub fn new(args: &'a ColumnArgs) -> Self {
        Self { given: args.given(), is_seen: [false; 4], keys_only: args.keys_only, layout: None }
    }

    /// The columns that records are to bring along.
    pub fn names(&self) -> Vec<&str> {
        (0..COLUMNS.len()).flat_map(|column| self.names_of(column)).copied().collect()
    }

    /// The key and the operation. `file` is for a note on how the file is read.
    pub fn read<'r>(
        &mut self,
        record: &Record<'r>,
        file: &str,
    ) -> Result<(&'r [u8], Operation<'r>)> {
        let [op, size, end, limit] = self.cells(record);
        let layout = match self.layout {
            Some(layout) => layout,
            None => *self.layout.insert(self.layout_of(record, op.is_some(), file)?),
        };
        let [size, end, limit] = [size, end, limit].map(|cell| cell.filter(|at| !at.is_empty()));
        let size = || Ok(number("size", size)?.or(length(record.value)));
        let operation = match (layout, op) {
            (Layout::Words, _) => return from_words(record.key),
            (Layout::Column, Some(word)) => operation(verb(word)?, size, end, limit)?,
            (Layout::Column, None) => bail!("it has no operation"),
            (Layout::KeysAlone, Some(_)) if !self.keys_only => {
                bail!("it has an operation, and the first record had none")
            }
            (Layout::KeysAlone, _) => Operation::GetOrPut(size()?),
        };
        Ok((record.key, operation))
    }

    /// A mistyped name must not pass for a column that is always empty.
    pub fn finish(&self) -> Result<()> {
        (0..COLUMNS.len()).filter(|_| self.layout.is_some()).try_for_each(|at| self.require(at))
    }

    fn require(&self, column: usize) -> Result<()> {
        match self.given[column].filter(|_| !self.is_seen[column]) {
            Some(name) => bail!("there is no {} for {}", quote(name), COLUMNS[column].0),
            None => Ok(()),
        }
    }

    fn names_of(&self, column: usize) -> &[&'a str] {
        if self.given[column].is_some() { self.given[column].as_slice() } else { COLUMNS[column].1 }
    }

    fn cells<'r>(&mut self, record: &Record<'r>) -> [Option<&'r [u8]>; 4] {
        let mut others = record.others.iter();
        std::array::from_fn(|column| {
            let named = others.by_ref().take(self.names_of(column).len());
            let cell = named.fold(None, |first, cell| first.or(cell.as_deref()));
            self.is_seen[column] |= cell.is_some();
            cell
        })
    }

    fn layout_of(&self, first: &Record, has_op: bool, file: &str) -> Result<Layout> {
        self.require(0)?;
        let (word, rest) = split_word(first.key);
        let is_whole_line = first.others.is_empty();
        if self.keys_only {
            Ok(Layout::KeysAlone)
        } else if has_op {
            Ok(Layout::Column)
        } else if is_whole_line {
            let has_words = verb(word).is_ok() && !rest.is_empty();
            Ok(if has_words { Layout::Words } else { Layout::KeysAlone })
        } else {
            ensure!(
                verb(first.key).is_err(),
                "the key is {}, which looks like an operation; name the columns with \
                 --op-column and --key, or pass --keys-only",
                quote(first.key)
            );
            note(format_args!(
                "{file}: found no operations, so each key is a get, and a put on a miss; \
                 see --op-column and --keys-only"
            ));
            Ok(Layout::KeysAlone)
        }
    }
}

fn operation<'r>(
    verb: Verb,
    size: impl FnOnce() -> Result<Option<usize>>,
    end: Option<&'r [u8]>,
    limit: Option<&[u8]>,
) -> Result<Operation<'r>> {
    Ok(match verb {
        Verb::Get => Operation::Get,
        Verb::Put => Operation::Put(size()?),
        Verb::Delete => Operation::Delete,
        // Each would read the rest of the store, which a misnamed column would make of them all.
        Verb::Scan if end.or(limit).is_none() => bail!("a scan needs an end or a limit"),
        Verb::Scan => Operation::Scan { end, limit: number("limit", limit)? },
        Verb::Prefix => Operation::Prefix { limit: number("limit", limit)? },
    })
}

/// An operation, a key, and what else that operation takes.
fn from_words(line: &[u8]) -> Result<(&[u8], Operation<'_>)> {
    let (word, rest) = split_word(line);
    let (key, rest) = split_word(rest);
    let verb = verb(word).map_err(|error| anyhow!("{error}; for whole lines, pass --keys-only"))?;
    ensure!(!key.is_empty(), "{} has no key", quote(line));
    let is_too_long = match verb {
        Verb::Get | Verb::Delete => !rest.is_empty(),
        Verb::Scan | Verb::Prefix => !split_word(rest).1.is_empty(),
        Verb::Put => false,
    };
    ensure!(
        !is_too_long,
        "{} has too many words; a key with spaces needs CSV or JSON",
        quote(line)
    );
    let last = Some(rest).filter(|rest| !rest.is_empty());
    let (end, limit) =
        if word.eq_ignore_ascii_case(b"range") { (last, None) } else { (None, last) };
    Ok((key, operation(verb, || Ok(length(rest)), end, limit)?))
}

fn verb(word: &[u8]) -> Result<Verb> {
    let is_word = |known: &&str| word.trim_ascii().eq_ignore_ascii_case(known.as_bytes());
    let known = WORDS.iter().find(|(_, words)| words.iter().any(is_word));
    let unknown = || format!("{} is not get, put, delete, scan or prefix", quote(word));
    known.map(|&(verb, _)| verb).with_context(unknown)
}

fn number(what: &str, cell: Option<&[u8]>) -> Result<Option<usize>> {
    let Some(cell) = cell else { return Ok(None) };
    // In a count, a final `b` is a billion. Beside a size it means bytes.
    let number = parse_count(String::from_utf8_lossy(cell).trim_end_matches(['b', 'B']));
    let number = number.map_err(|_| anyhow!("the {what} {} is not a whole number", quote(cell)))?;
    Ok(Some(number.try_into().unwrap_or(usize::MAX)))
}

/// An empty cell says nothing of a value's size.
fn length(value: &[u8]) -> Option<usize> {
    Some(value.len()).filter(|&bytes| bytes > 0)
}

fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = text.trim_ascii();
    let end = text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len());
    (&text[..end], text[end..].trim_ascii_start())
}
