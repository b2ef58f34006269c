//! Picks the key and the value from a row's column names or an object's field names.

use anyhow::{Result, anyhow, bail};

use crate::output::quote;

/// The most cells in a row, or fields in an object.
pub const MAX_COLUMNS: usize = 1 << 16;

/// What the user asked for.
pub struct Wanted {
    pub key: Option<String>,
    pub value: Option<String>,
    pub values: Values,
    /// More columns that the command has a use for.
    pub others: Vec<String>,
    pub skip_missing: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Values {
    None,
    Column,
    WholeRow,
}

impl Wanted {
    pub fn needs_columns(&self) -> bool {
        self.key.is_some() || self.value.is_some() || self.values == Values::WholeRow
    }

    pub fn key_name(&self) -> &str {
        self.key.as_deref().unwrap_or("key")
    }

    pub fn value_name(&self) -> &str {
        self.value.as_deref().unwrap_or("value")
    }

    /// The positions of the key and, if there is one, the value.
    pub fn pick(&self, names: &[impl AsRef<str>]) -> Result<(usize, Option<usize>)> {
        let key = require(names, self.key_name(), "--key")?;
        if self.values != Values::Column {
            return Ok((key, None));
        }
        if self.value.is_some() || find(names, "value")?.is_some() {
            return Ok((key, Some(require(names, self.value_name(), "--value")?)));
        }
        if !self.others.is_empty() {
            return Ok((key, None));
        }
        let mut others = (0..names.len()).filter(|&at| at != key && !names[at].as_ref().is_empty());
        match (others.next(), others.next()) {
            (only, None) => Ok((key, only)),
            _ => bail!(
                "it is not clear which of {} holds the values; pick one with --value NAME, \
                 all with --whole-row, or none with --keys-only",
                list(names)
            ),
        }
    }
}

/// The position of `wanted`. Case and surrounding spaces count only if they tell names apart.
pub fn find(names: &[impl AsRef<str>], wanted: &str) -> Result<Option<usize>> {
    let tests: [fn(&str, &str) -> bool; 2] = [|name, wanted| name == wanted, is_same_name];
    for test in tests {
        let mut matches = (0..names.len()).filter(|&at| test(names[at].as_ref(), wanted));
        match (matches.next(), matches.next()) {
            (None, _) => {}
            (only, None) => return Ok(only),
            _ => bail!("more than one of {} is named {}", list(names), quote(wanted)),
        }
    }
    Ok(None)
}

fn require(names: &[impl AsRef<str>], wanted: &str, flag: &str) -> Result<usize> {
    find(names, wanted)?.ok_or_else(|| missing(names, wanted, flag))
}

pub fn missing(names: &[impl AsRef<str>], wanted: &str, flag: &str) -> anyhow::Error {
    anyhow!("there is no {} among {}; pick one with {flag} NAME", quote(wanted), list(names))
}

pub fn has_name(names: &[String], wanted: &str) -> bool {
    names.iter().any(|name| is_same_name(name, wanted))
}

pub fn is_same_name(name: &str, wanted: &str) -> bool {
    fn folded(name: &str) -> impl Iterator<Item = char> {
        name.trim().chars().flat_map(char::to_lowercase)
    }
    if name.is_ascii() && wanted.is_ascii() {
        return name.trim().eq_ignore_ascii_case(wanted.trim());
    }
    folded(name).eq(folded(wanted))
}

pub fn list(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 12;
    let shown: Vec<_> = names.iter().take(SHOWN).map(|name| quote(name.as_ref())).collect();
    format!("[{}{}]", shown.join(", "), if names.len() > SHOWN { ", ..." } else { "" })
}
