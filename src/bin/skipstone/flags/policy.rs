//! A keyspace's filter policy: the flags that change it, and how it is shown.

use anyhow::{Result, bail, ensure};
use skipstone::{Db, FilterKind, FilterPolicy, Keyspace, KeyspaceOptions, Options, PrefixRule};

use super::keyspace;
use crate::access::open;
use crate::output::quote;

/// The flags `--filter` and `--bits-per-key`, which change a keyspace's filter policy.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct FilterChoice {
    /// The filter of new tables, from now on [default: the keyspace's own, or bloom]
    #[arg(long, value_name = "KIND", ignore_case = true)]
    filter: Option<KindArg>,
    /// Filter memory for each key, from now on [default: the keyspace's own, or 10]
    #[arg(long, value_name = "B", value_parser = parse_bits, allow_negative_numbers = true)]
    bits_per_key: Option<f64>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum KindArg {
    None,
    Classic,
    Bloom,
    Ribbon,
}

impl FilterChoice {
    /// Whether the user asked for any change.
    pub fn is_given(&self) -> bool {
        self.filter.is_some() || self.bits_per_key.is_some()
    }

    /// Options that make the change in the default keyspace, whose policy is now `current`.
    pub fn store_options(&self, current: FilterPolicy) -> Result<Options> {
        if !self.is_given() {
            return Ok(open::options());
        }
        let policy = self.apply_to(current)?;
        Ok(open::options().inherit_filter(false).filter(policy))
    }

    /// Finds or creates a keyspace, and makes the change in it.
    pub fn open_keyspace(&self, db: &Db, name: &str) -> Result<Keyspace> {
        let keyspace = keyspace::find_or_create(db, name)?;
        if !self.is_given() {
            return Ok(keyspace);
        }

        let policy = self.apply_to(keyspace.filter_policy())?;
        if name == keyspace::DEFAULT {
            // It had its change from `store_options`.
            return Ok(keyspace);
        }
        Ok(db.keyspace_with(name, KeyspaceOptions::default().filter(policy))?)
    }

    /// Changes what was asked for in the `current` policy, and nothing else.
    fn apply_to(&self, current: FilterPolicy) -> Result<FilterPolicy> {
        let kind = match self.filter {
            Some(kind) => kind,
            None => KindArg::of(current)?,
        };
        let bits_per_key = match self.bits_per_key {
            Some(bits_per_key) => bits_per_key,
            None if current.kind().is_some() => current.bits_per_key(),
            None => FilterPolicy::default().bits_per_key(),
        };

        let mut policy = kind.policy(bits_per_key);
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
        Ok(policy)
    }
}

impl KindArg {
    /// Fails for a custom filter, which this command cannot build.
    fn of(policy: FilterPolicy) -> Result<Self> {
        match policy.kind() {
            None => Ok(Self::None),
            Some(FilterKind::Classic) => Ok(Self::Classic),
            Some(FilterKind::Bloom) => Ok(Self::Bloom),
            Some(FilterKind::Ribbon) => Ok(Self::Ribbon),
            Some(_) => bail!(
                "only its own program can resize the custom filter {}; --filter replaces it",
                quote(policy.custom_name().unwrap_or_default())
            ),
        }
    }

    fn policy(self, bits_per_key: f64) -> FilterPolicy {
        match self {
            Self::None => FilterPolicy::none(),
            Self::Classic => FilterPolicy::classic(bits_per_key),
            Self::Bloom => FilterPolicy::bloom(bits_per_key),
            Self::Ribbon => FilterPolicy::ribbon(bits_per_key),
        }
    }
}

fn parse_bits(text: &str) -> Result<f64, String> {
    let limit = FilterPolicy::MAX_BITS_PER_KEY;
    match text.parse() {
        Ok(bits) if bits > 0.0 && bits <= limit => Ok(bits),
        _ => Err(format!("expected a number above 0 and at most {limit}")),
    }
}

/// The name of a kind of filter, or "none".
pub fn kind_name(kind: Option<FilterKind>) -> String {
    match kind {
        Some(kind) => kind.to_string(),
        None => "none".into(),
    }
}

/// Such as "bloom, 10 bits per key, with prefixes of length 4".
pub fn describe(policy: FilterPolicy) -> String {
    let mut text = kind_name(policy.kind());
    if let Some(name) = policy.custom_name() {
        text += &format!(" {}", quote(name));
    }

    if policy.kind().is_some() {
        text += &format!(", {} bits per key", policy.bits_per_key());
        if let Some(prefixes) = describe_prefixes(policy) {
            text += &format!(", with prefixes {prefixes}");
        }
    }

    if let Some(bits) = policy.range_bits_per_key() {
        text += &format!(", and a range filter of {bits} bits per key");
    }
    text
}

fn describe_prefixes(policy: FilterPolicy) -> Option<String> {
    match policy.rule()? {
        PrefixRule::Fixed(bytes) => Some(format!("of length {bytes}")),
        PrefixRule::Delimiter(end) => Some(format!("up to {}", quote([end]))),
        PrefixRule::EveryDelimiter(end) => Some(format!("up to every {}", quote([end]))),
        _ => None,
    }
}
