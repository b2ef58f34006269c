//! The words and numbers in which a trace writes its operations.

use anyhow::{Context, Result, anyhow, bail, ensure};
use skipstone::lab::Operation;

use super::columns::Cells;
use crate::output::{parse_count, quote};

/// The words of this store, of YCSB and of memcached.
const WORDS: [(Verb, &[&str]); 6] = [
    (Verb::Get, &["get", "gets", "read"]),
    (Verb::Put, &["put", "set", "write", "insert", "update"]),
    (Verb::Put, &["add", "replace", "cas", "append", "prepend", "incr", "decr"]),
    (Verb::Delete, &["delete", "del", "remove"]),
    (Verb::Scan, &["scan", "range"]),
    (Verb::Prefix, &["prefix"]),
];

/// An operation, and the key that it is for.
pub struct Step<'r> {
    pub key: &'r [u8],
    pub operation: Operation<'r>,
}

/// The kind of an operation.
#[derive(Clone, Copy)]
pub enum Verb {
    Get,
    Put,
    Delete,
    Scan,
    Prefix,
}

impl Verb {
    pub fn find(word: &[u8]) -> Option<Self> {
        let word = word.trim_ascii();
        for (verb, spellings) in WORDS {
            if spellings.iter().any(|spelling| word.eq_ignore_ascii_case(spelling.as_bytes())) {
                return Some(verb);
            }
        }
        None
    }

    pub fn parse(word: &[u8]) -> Result<Self> {
        Self::find(word)
            .with_context(|| format!("{} is not get, put, delete, scan or prefix", quote(word)))
    }

    /// The operation of this kind. Only the `operands` that it uses have to make sense.
    pub fn with<'r>(self, operands: &Operands<'r>) -> Result<Operation<'r>> {
        match self {
            Self::Get => Ok(Operation::Get),
            Self::Put => Ok(Operation::Put(operands.value_bytes()?)),
            Self::Delete => Ok(Operation::Delete),
            Self::Scan => {
                // It would read the rest of the store, and a misnamed column would make every
                // scan do that.
                if operands.end.is_none() && operands.limit.is_none() {
                    bail!("a scan needs an end or a limit");
                }
                Ok(Operation::Scan { end: operands.end, limit: operands.limit()? })
            }
            Self::Prefix => Ok(Operation::Prefix { limit: operands.limit()? }),
        }
    }
}

/// What a record has beside its verb and its key, not yet parsed. What is empty is `None`.
#[derive(Default)]
pub struct Operands<'r> {
    value: Option<&'r [u8]>,
    size: Option<&'r [u8]>,
    end: Option<&'r [u8]>,
    limit: Option<&'r [u8]>,
}

impl<'r> Operands<'r> {
    pub fn new(value: &'r [u8], cells: &Cells<'r>) -> Self {
        Self {
            value: non_empty(value),
            size: cells.size.and_then(non_empty),
            end: cells.end.and_then(non_empty),
            limit: cells.limit.and_then(non_empty),
        }
    }

    /// The size that is stated, or else that of the value.
    pub fn value_bytes(&self) -> Result<Option<usize>> {
        match self.size {
            Some(size) => Ok(Some(parse_number("size", size)?)),
            None => Ok(self.value.map(|value| value.len())),
        }
    }

    fn limit(&self) -> Result<Option<usize>> {
        match self.limit {
            Some(limit) => Ok(Some(parse_number("limit", limit)?)),
            None => Ok(None),
        }
    }
}

/// Whether `line` starts with a verb, and goes on.
pub fn starts_with_verb(line: &[u8]) -> bool {
    let (word, rest) = split_first_word(line);
    !rest.is_empty() && Verb::find(word).is_some()
}

/// Parses a line of words: a verb, a key, and what else that verb takes.
pub fn parse_line(line: &[u8]) -> Result<Step<'_>> {
    let (word, after_verb) = split_first_word(line);
    let (key, rest) = split_first_word(after_verb);
    let verb =
        Verb::parse(word).map_err(|error| anyhow!("{error}; for whole lines, pass --keys-only"))?;
    ensure!(!key.is_empty(), "{} has no key", quote(line));

    let has_extra_words = match verb {
        Verb::Get | Verb::Delete => !rest.is_empty(),
        Verb::Scan | Verb::Prefix => rest.iter().any(u8::is_ascii_whitespace),
        // A value may have spaces.
        Verb::Put => false,
    };
    ensure!(
        !has_extra_words,
        "{} has too many words; a key with spaces needs CSV or JSON",
        quote(line)
    );

    let mut operands = Operands::default();
    match verb {
        Verb::Get | Verb::Delete => {}
        Verb::Put => operands.value = non_empty(rest),
        Verb::Scan if word.eq_ignore_ascii_case(b"range") => operands.end = non_empty(rest),
        Verb::Scan | Verb::Prefix => operands.limit = non_empty(rest),
    }
    Ok(Step { key, operation: verb.with(&operands)? })
}

/// The error calls the number `what`.
fn parse_number(what: &str, cell: &[u8]) -> Result<usize> {
    // In a count, a final `b` is a billion. Beside a size it means bytes.
    let text = String::from_utf8_lossy(cell);
    let Ok(number) = parse_count(text.trim_end_matches(['b', 'B'])) else {
        bail!("the {what} {} is not a whole number", quote(cell));
    };
    Ok(usize::try_from(number).unwrap_or(usize::MAX))
}

fn non_empty(bytes: &[u8]) -> Option<&[u8]> {
    if bytes.is_empty() { None } else { Some(bytes) }
}

/// The first word and the rest, both without space around them.
fn split_first_word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = text.trim_ascii();
    let end = text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len());
    (&text[..end], text[end..].trim_ascii_start())
}
