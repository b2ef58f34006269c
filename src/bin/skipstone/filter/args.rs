//! The flags that choose a filter's size and hashing.

use clap::ValueEnum;
use skipstone::filter::{HashFamily, Hashing, Sizing};

use crate::output::parse_count;

const DEFAULT_BITS_PER_KEY: f64 = 10.0;

/// A filter's size, as a rate to meet, in bits, or in bits for each key.
#[derive(clap::Args)]
#[command(about = None, long_about = None, allow_negative_numbers = true)]
pub struct SizeArgs {
    /// The false-positive rate to meet, such as 0.01 or 1%
    #[arg(long, value_name = "P", group = "size", value_parser = parse_rate)]
    pub fpr: Option<f64>,
    /// The size in bits, such as 8e9 or 256M
    #[arg(long, value_name = "M", group = "size", value_parser = parse_count)]
    bits: Option<u64>,
    /// The size in bits for each key [default: 10]
    #[arg(long, value_name = "B", group = "size")]
    bits_per_key: Option<f64>,
    /// The bits set for each key [default: the best number]
    #[arg(long, value_name = "K")]
    hashes: Option<u32>,
}

impl SizeArgs {
    /// The size that the flags ask for, in a filter of this many keys.
    pub fn sizing(&self, keys: u64) -> Sizing {
        let sizing = if let Some(rate) = self.fpr {
            Sizing::false_positive_rate(keys, rate)
        } else if let Some(bits) = self.bits {
            Sizing::bits(keys, bits)
        } else {
            Sizing::bits_per_key(keys, self.bits_per_key.unwrap_or(DEFAULT_BITS_PER_KEY))
        };

        match self.hashes {
            Some(hashes) => sizing.probes(hashes),
            None => sizing,
        }
    }
}

fn parse_rate(text: &str) -> Result<f64, &'static str> {
    let text = text.trim();
    let parsed = match text.strip_suffix('%') {
        Some(number) => number.trim_end().parse().map(|percentage: f64| percentage / 100.0),
        None => text.parse(),
    };
    match parsed {
        Ok(rate) if rate > 0.0 && rate < 1.0 => Ok(rate),
        _ => Err("expected a rate above 0 and below 1, such as 0.01, 1e-6 or 1%"),
    }
}

/// How a classic filter hashes its keys.
#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Experiments with --kind classic")]
pub struct HashingArgs {
    /// The family of hash functions
    #[arg(long, value_name = "FAMILY", default_value = "murmur3")]
    hash_family: FamilyArg,
    /// A hash function for each probe, in place of double hashing
    #[arg(long)]
    independent_hashes: bool,
    /// Which functions to draw from the family
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u32,
}

#[derive(Clone, Copy, ValueEnum)]
enum FamilyArg {
    Murmur3,
    Fnv1a,
    #[value(name = "2-wise")]
    TwoWise,
    #[value(name = "3-wise")]
    ThreeWise,
}

impl HashingArgs {
    /// The hashing that the flags ask for.
    pub fn hashing(&self) -> Hashing {
        let family = match self.hash_family {
            FamilyArg::Murmur3 => HashFamily::Murmur3,
            FamilyArg::Fnv1a => HashFamily::Fnv1a,
            FamilyArg::TwoWise => HashFamily::TwoWise,
            FamilyArg::ThreeWise => HashFamily::ThreeWise,
        };
        let hashing = if self.independent_hashes {
            Hashing::independent(family)
        } else {
            Hashing::double(family)
        };
        hashing.seed(self.seed)
    }
}
