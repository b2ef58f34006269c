//! All parts, in the order in which the help lists them.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use super::part::{Part, Work};
use super::reads::{cached, churn, direct, prefix, records};
#[cfg(feature = "slatedb")]
use super::remote;
use super::values::{huge, large, sizes};
use super::writes::{ascending, puts, queue, reopen, transactions};
use super::{keyspaces, long_keys, shapes};

const PARTS: &[Part] = &[
    shapes::USUAL,
    shapes::DEEP,
    Part { name: "filters", about: "Filters alone", work: Work::Filters },
    records::PART,
    cached::PART,
    churn::PART,
    prefix::PART,
    ascending::PART,
    puts::SYNCED,
    puts::PLAIN,
    queue::PART,
    direct::PART,
    reopen::PART,
    large::PART,
    huge::PART,
    sizes::INCOMPRESSIBLE,
    sizes::JSON,
    transactions::PART,
    keyspaces::PART,
    long_keys::PART,
    #[cfg(feature = "slatedb")]
    remote::PART,
];

/// The parts whose size `--keys` sets.
pub const SHAPES: [&str; 2] = [shapes::USUAL.name, shapes::DEEP.name];

impl ValueEnum for Part {
    fn value_variants<'a>() -> &'a [Self] {
        PARTS
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name).help(self.about))
    }
}
