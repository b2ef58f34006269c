//! The flags that choose a filter's size and hashing.

use clap::ValueEnum;
use skipstone::filter::{HashFamily, Hashing, Sizing};

use crate::output::parse_count;

const DEFAULT_BITS_PER_KEY: f64 = 10.0;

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
    pub fn sizing(&self, keys: u64) -> Sizing {
        let sizing = match (self.fpr, self.bits) {
            (Some(rate), _) => Sizing::false_positive_rate(keys, rate),
            (_, Some(bits)) => Sizing::bits(keys, bits),
            _ => Sizing::bits_per_key(keys, self.bits_per_key.unwrap_or(DEFAULT_BITS_PER_KEY)),
        };
        self.hashes.map_or(sizing, |hashes| sizing.probes(hashes))
    }
}

fn parse_rate(text: &str) -> Result<f64, &'static str> {
    let text = text.trim();
    let (number, scale) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let rate = number.trim_end().parse::<f64>().ok().map(|number| number / scale);
    rate.filter(|&rate| rate > 0.0 && rate < 1.0)
        .ok_or("expected a rate above 0 and below 1, such as 0.01, 1e-6 or 1%")
}

#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Experiments with --kind classic")]
pub struct HashingArgs {
    /// The family of hash functions
    #[arg(long, value_name = "FAMILY", default_value = "murmur3")]
    hash_family: Family,
    /// A hash function for each probe, in place of double hashing
    #[arg(long)]
    independent_hashes: bool,
    /// Which functions to draw from the family
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u32,
}

#[derive(Clone, Copy, ValueEnum)]
enum Family {
    Murmur3,
    Fnv1a,
    #[value(name = "2-wise")]
    TwoWise,
    #[value(name = "3-wise")]
    ThreeWise,
}

impl HashingArgs {
    pub fn hashing(&self) -> Hashing {
        let family = match self.hash_family {
            Family::Murmur3 => HashFamily::Murmur3,
            Family::Fnv1a => HashFamily::Fnv1a,
            Family::TwoWise => HashFamily::TwoWise,
            Family::ThreeWise => HashFamily::ThreeWise,
        };
        let scheme = if self.independent_hashes { Hashing::independent } else { Hashing::double };
        scheme(family).seed(self.seed)
    }
}
