//! A keyspace's filter policy: the flags that change it, and how it is shown.

use anyhow::{Result, bail, ensure};
use skipstone::{Db, FilterKind, FilterPolicy, Keyspace, KeyspaceOptions, Options, PrefixRule};

use super::keyspace;
use crate::access::open;
use crate::output::quote;

/// A change to a keyspace's filter policy.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct FilterChoice {
    /// The filter of new tables, from now on [default: the keyspace's own, or bloom]
    #[arg(long, value_name = "KIND", ignore_case = true)]
    filter: Option<Kind>,
    /// Filter memory for each key, from now on [default: the keyspace's own, or 10]
    #[arg(long, value_name = "B", value_parser = parse_bits, allow_negative_numbers = true)]
    bits_per_key: Option<f64>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    None,
    Classic,
    Bloom,
    Ribbon,
}

impl FilterChoice {
    pub fn is_given(&self) -> bool {
        self.filter.is_some() || self.bits_per_key.is_some()
    }

    /// Opening the store with these makes the change in its default keyspace, which has `current`.
    pub fn options(&self, current: FilterPolicy) -> Result<Options> {
        let changed = |policy| open::options().inherit_filter(false).filter(policy);
        Ok(self.change(current)?.map_or_else(open::options, changed))
    }

    /// Makes the change in a named keyspace, which is created if need be. The default one has had
    /// its change from [`Self::options`].
    pub fn keyspace(&self, db: &Db, name: &str) -> Result<Keyspace> {
        let keyspace = keyspace::find_or_create(db, name)?;
        match self.change(keyspace.filter_policy())?.filter(|_| name != keyspace::DEFAULT) {
            Some(policy) => Ok(db.keyspace_with(name, KeyspaceOptions::default().filter(policy))?),
            None => Ok(keyspace),
        }
    }

    /// Changes what was asked for in the `current` policy, and nothing else. `None` if nothing was.
    pub fn change(&self, current: FilterPolicy) -> Result<Option<FilterPolicy>> {
        let kind = match (self.filter, current.kind()) {
            _ if !self.is_given() => return Ok(None),
            (Some(kind), _) => kind,
            (None, None) => Kind::None,
            (None, Some(FilterKind::Classic)) => Kind::Classic,
            (None, Some(FilterKind::Ribbon)) => Kind::Ribbon,
            (None, Some(FilterKind::Bloom)) => Kind::Bloom,
            (None, Some(_)) => bail!(
                "only its own program can resize the custom filter {}; --filter replaces it",
                quote(current.custom_name().unwrap_or_default())
            ),
        };
        let usual = if current.kind().is_some() { current } else { FilterPolicy::default() };
        let bits = self.bits_per_key.unwrap_or(usual.bits_per_key());
        let mut policy = match kind {
            Kind::None => FilterPolicy::none(),
            Kind::Classic => FilterPolicy::classic(bits),
            Kind::Bloom => FilterPolicy::bloom(bits),
            Kind::Ribbon => FilterPolicy::ribbon(bits),
        };
        ensure!(
            policy.kind().is_some() || self.bits_per_key.is_none(),
            "--bits-per-key needs a filter; choose one with --filter"
        );
        if current.is_uniform() {
            policy = policy.uniform();
        }
        if let Some(rule) = current.rule() {
            policy = policy.prefix_rule(rule);
        }
        if let Some(bits) = current.range_bits_per_key() {
            policy = policy.range_filter(bits);
        }
        Ok(Some(policy))
    }
}

fn parse_bits(text: &str) -> Result<f64, String> {
    let most = FilterPolicy::MAX_BITS_PER_KEY;
    let bits = text.parse().ok().filter(|&bits| bits > 0.0 && bits <= most);
    bits.ok_or_else(|| format!("expected a number above 0 and at most {most}"))
}

pub fn kind_name(kind: Option<FilterKind>) -> String {
    kind.map_or_else(|| "none".into(), |kind| kind.to_string())
}

pub fn describe(policy: FilterPolicy) -> String {
    let mut text = kind_name(policy.kind());
    text.extend(policy.custom_name().map(|name| format!(" {}", quote(name))));
    if policy.kind().is_some() {
        text += &format!(", {} bits per key", policy.bits_per_key());
        text.extend(policy.rule().and_then(|rule| match rule {
            PrefixRule::Fixed(bytes) => Some(format!(", with prefixes of length {bytes}")),
            PrefixRule::Delimiter(end) => Some(format!(", with prefixes up to {}", quote([end]))),
            PrefixRule::EveryDelimiter(end) => {
                Some(format!(", with prefixes up to every {}", quote([end])))
            }
            _ => None,
        }));
    }
    let range_bits = policy.range_bits_per_key();
    text.extend(range_bits.map(|bits| format!(", and a range filter of {bits} bits per key")));
    text
}
