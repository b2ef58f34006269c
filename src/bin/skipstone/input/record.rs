//! What a file is parsed into.

/// One key of a file.
#[derive(Default)]
pub struct Record<'a> {
    pub key: &'a [u8],
    pub value: &'a [u8],
    /// What `InputArgs::pairs_with` asked for, in that order: `None` where the record lacks it.
    pub others: &'a [Option<Vec<u8>>],
    /// The line that the record starts on, from 1.
    pub line: u64,
    /// The record as the file spells it, in UTF-8 and without its line end: what grep would print.
    pub text: &'a [u8],
}

/// What a parser has moved on to.
pub enum Parsed {
    Record,
    /// A record with no key, which `--skip-missing` leaves out.
    Keyless,
    End,
}
