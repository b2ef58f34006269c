//! Picks the key and the value from a row's column names or an object's field names.

use anyhow::{Result, anyhow, bail};

use crate::output::quote;

/// The most cells in a row, or fields in an object.
pub const MAX_COLUMNS: usize = 1 << 16;

/// The most names that a message lists.
const LISTED_NAMES: usize = 12;

/// The columns or fields that the user and the command ask for.
pub struct WantedColumns {
    /// The name given by `--key`.
    pub key: Option<String>,
    /// The name given by `--value`.
    pub value: Option<String>,
    pub values: ValueSource,
    /// More columns that the command has a use for.
    pub others: Vec<String>,
    pub skip_missing: bool,
}

/// Where a record's value comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum ValueSource {
    /// The command reads only keys.
    None,
    Column,
    WholeRow,
}

/// The positions of the key and the value among the columns, from 0.
#[derive(Clone, Copy, Default)]
pub struct PairColumns {
    pub key: usize,
    pub value: Option<usize>,
}

impl WantedColumns {
    /// Whether this makes sense only in a format that has columns or fields.
    pub fn needs_columns(&self) -> bool {
        self.key.is_some() || self.value.is_some() || self.values == ValueSource::WholeRow
    }

    pub fn key_name(&self) -> &str {
        self.key.as_deref().unwrap_or("key")
    }

    pub fn value_name(&self) -> &str {
        self.value.as_deref().unwrap_or("value")
    }

    /// Finds the key and the value among `names`.
    pub fn pick(&self, names: &[impl AsRef<str>]) -> Result<PairColumns> {
        let key = require(names, self.key_name(), "--key")?;
        let value = self.pick_value(names, key)?;
        Ok(PairColumns { key, value })
    }

    fn pick_value(&self, names: &[impl AsRef<str>], key: usize) -> Result<Option<usize>> {
        if self.values != ValueSource::Column {
            return Ok(None);
        }

        let is_named = self.value.is_some() || find(names, "value")?.is_some();
        if is_named {
            return Ok(Some(require(names, self.value_name(), "--value")?));
        }
        if !self.others.is_empty() {
            return Ok(None);
        }

        // If only one other column has a name, it holds the values.
        let mut others = (0..names.len()).filter(|&at| at != key && !names[at].as_ref().is_empty());
        let first_other = others.next();
        if others.next().is_some() {
            bail!(
                "it is not clear which of {} holds the values; pick one with --value NAME, \
                 all with --whole-row, or none with --keys-only",
                list(names)
            );
        }
        Ok(first_other)
    }
}

/// The position of `wanted`. Case and surrounding spaces count only if they tell names apart.
pub fn find(names: &[impl AsRef<str>], wanted: &str) -> Result<Option<usize>> {
    let exact = find_only(names, wanted, |name| name == wanted)?;
    if exact.is_some() {
        return Ok(exact);
    }
    find_only(names, wanted, |name| is_same_name(name, wanted))
}

/// The position of the name that matches. Fails if several do.
fn find_only(
    names: &[impl AsRef<str>],
    wanted: &str,
    is_match: impl Fn(&str) -> bool,
) -> Result<Option<usize>> {
    let mut matches = (0..names.len()).filter(|&at| is_match(names[at].as_ref()));
    let first = matches.next();
    if matches.next().is_some() {
        bail!("more than one of {} is named {}", list(names), quote(wanted));
    }
    Ok(first)
}

fn require(names: &[impl AsRef<str>], wanted: &str, flag: &str) -> Result<usize> {
    find(names, wanted)?.ok_or_else(|| missing(names, wanted, flag))
}

/// The error for a name that is not among `names`. `flag` is the one that picks another.
pub fn missing(names: &[impl AsRef<str>], wanted: &str, flag: &str) -> anyhow::Error {
    anyhow!("there is no {} among {}; pick one with {flag} NAME", quote(wanted), list(names))
}

/// Whether any of `names` is `wanted`, but for case and surrounding spaces.
pub fn has_name(names: &[String], wanted: &str) -> bool {
    names.iter().any(|name| is_same_name(name, wanted))
}

/// Compares two names without regard to case and surrounding spaces.
pub fn is_same_name(name: &str, wanted: &str) -> bool {
    if name.is_ascii() && wanted.is_ascii() {
        return name.trim().eq_ignore_ascii_case(wanted.trim());
    }
    lower_case(name.trim()).eq(lower_case(wanted.trim()))
}

fn lower_case(name: &str) -> impl Iterator<Item = char> {
    name.chars().flat_map(char::to_lowercase)
}

/// The first few of `names`, for a message.
pub fn list(names: &[impl AsRef<str>]) -> String {
    let quoted: Vec<String> =
        names.iter().take(LISTED_NAMES).map(|name| quote(name.as_ref())).collect();
    let more = if names.len() > LISTED_NAMES { ", ..." } else { "" };
    format!("[{}{more}]", quoted.join(", "))
}
