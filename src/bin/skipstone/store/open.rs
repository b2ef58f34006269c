//! Opens stores that belong to someone else's application.

use std::fs::{File, TryLockError};
use std::path::Path;

use anyhow::{Result, ensure};
use skipstone::{Db, FilterKind, FilterPolicy, Options};

/// Creates no store, and keeps the filter policy that the store's owner chose.
pub fn options() -> Options {
    Options::default().create(false).inherit_filter(true)
}

/// Takes no lock, so it works beside a running application.
pub fn read_only(dir: &Path) -> skipstone::Result<Db> {
    options().read_only(true).open(dir)
}

/// Fails if another process has the store open for writing. Unlike opening it, this changes no file.
pub fn check_unlocked(dir: &Path) -> Result<()> {
    let is_held = |lock: File| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock));
    let is_locked = File::open(dir.join("LOCK")).is_ok_and(is_held);
    ensure!(!is_locked, "{} is locked: it is already open for writing", dir.display());
    Ok(())
}

/// A change to a store's filter policy.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct FilterChoice {
    /// The filter of new tables, from now on [default: the store's own, or bloom]
    #[arg(long, value_name = "KIND", ignore_case = true)]
    filter: Option<Kind>,
    /// Filter memory for each key, from now on [default: the store's own, or 10]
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
    /// Changes what was asked for in the store's `current` policy, and nothing else.
    pub fn options(&self, current: FilterPolicy) -> Result<Options> {
        let kind = match (self.filter, current.kind()) {
            (None, _) if self.bits_per_key.is_none() => return Ok(options()),
            (Some(kind), _) => kind,
            (None, None) => Kind::None,
            (None, Some(FilterKind::Classic)) => Kind::Classic,
            (None, Some(FilterKind::Ribbon)) => Kind::Ribbon,
            (None, Some(_)) => Kind::Bloom,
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
        Ok(options().inherit_filter(false).filter(policy))
    }
}

fn parse_bits(text: &str) -> Result<f64, String> {
    let most = FilterPolicy::MAX_BITS_PER_KEY;
    let bits = text.parse().ok().filter(|&bits| bits > 0.0 && bits <= most);
    bits.ok_or_else(|| format!("expected a number above 0 and at most {most}"))
}
