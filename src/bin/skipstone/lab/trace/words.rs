//! The words and numbers in which a trace spells its operations.

use anyhow::{Context, Result, anyhow, bail, ensure};
use skipstone::lab::Operation;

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

#[derive(Clone, Copy)]
pub enum Verb {
    Get,
    Put,
    Delete,
    Scan,
    Prefix,
}

pub fn operation<'r>(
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

/// Whether `line` starts with an operation, and goes on.
pub fn starts_with_verb(line: &[u8]) -> bool {
    let (word, rest) = split_word(line);
    !rest.is_empty() && find_verb(word).is_some()
}

/// An operation, a key, and what else that operation takes.
pub fn from_words(line: &[u8]) -> Result<(&[u8], Operation<'_>)> {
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

pub fn verb(word: &[u8]) -> Result<Verb> {
    let unknown = || format!("{} is not get, put, delete, scan or prefix", quote(word));
    find_verb(word).with_context(unknown)
}

fn find_verb(word: &[u8]) -> Option<Verb> {
    let is_word = |known: &&str| word.trim_ascii().eq_ignore_ascii_case(known.as_bytes());
    WORDS.iter().find(|(_, words)| words.iter().any(is_word)).map(|&(verb, _)| verb)
}

pub fn number(what: &str, cell: Option<&[u8]>) -> Result<Option<usize>> {
    let Some(cell) = cell else { return Ok(None) };
    // In a count, a final `b` is a billion. Beside a size it means bytes.
    let number = parse_count(String::from_utf8_lossy(cell).trim_end_matches(['b', 'B']));
    let number = number.map_err(|_| anyhow!("the {what} {} is not a whole number", quote(cell)))?;
    Ok(Some(number.try_into().unwrap_or(usize::MAX)))
}

/// An empty cell says nothing of a value's size.
pub fn length(value: &[u8]) -> Option<usize> {
    Some(value.len()).filter(|&bytes| bytes > 0)
}

fn split_word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = text.trim_ascii();
    let end = text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len());
    (&text[..end], text[end..].trim_ascii_start())
}
