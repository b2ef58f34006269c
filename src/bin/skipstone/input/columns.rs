//! Picks the key and the value from a row's column names or an object's field names.

use anyhow::{Result, anyhow, bail};

use crate::output::quote;

/// What the user asked for.
pub struct Wanted {
    pub key: Option<String>,
    pub value: Option<String>,
    /// Whether the command has a use for values.
    pub values: bool,
}

impl Wanted {
    pub fn key_name(&self) -> &str {
        self.key.as_deref().unwrap_or("key")
    }

    pub fn value_name(&self) -> &str {
        self.value.as_deref().unwrap_or("value")
    }

    /// The positions of the key and, if there is one, the value.
    pub fn pick(&self, names: &[impl AsRef<str>]) -> Result<(usize, Option<usize>)> {
        let key = require(names, self.key_name(), "--key")?;
        if !self.values {
            return Ok((key, None));
        }
        if self.value.is_some() || find(names, "value")?.is_some() {
            return Ok((key, Some(require(names, self.value_name(), "--value")?)));
        }
        let mut others = (0..names.len()).filter(|&at| at != key && !names[at].as_ref().is_empty());
        match (others.next(), others.next()) {
            (only, None) => Ok((key, only)),
            _ => bail!(
                "it is not clear which of {} holds the values; pick one with --value NAME, \
                 or none with --keys-only",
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

pub fn require(names: &[impl AsRef<str>], wanted: &str, flag: &str) -> Result<usize> {
    find(names, wanted)?.ok_or_else(|| {
        anyhow!("there is no {} among {}; pick one with {flag} NAME", quote(wanted), list(names))
    })
}

pub fn is_same_name(name: &str, wanted: &str) -> bool {
    fn folded(name: &str) -> impl Iterator<Item = char> {
        name.trim().chars().flat_map(char::to_lowercase)
    }
    folded(name).eq(folded(wanted))
}

pub fn list(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 12;
    let shown: Vec<_> = names.iter().take(SHOWN).map(|name| quote(name.as_ref())).collect();
    format!("[{}{}]", shown.join(", "), if names.len() > SHOWN { ", ..." } else { "" })
}
