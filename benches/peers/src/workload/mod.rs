//! The parts of the benchmark: what every engine is asked to do, and whom we are compared with.

mod ascending;
mod cached;
mod churn;
mod direct;
mod huge;
mod keyspaces;
mod large;
mod long_keys;
mod prefix;
mod puts;
mod queue;
mod records;
#[cfg(feature = "slatedb")]
mod remote;
mod reopen;
mod shapes;
mod sizes;
mod transactions;

use anyhow::Result;
use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::engine::Name;
use crate::report::Ratio;
use crate::trial::Trial;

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

/// One table of figures.
#[derive(Clone, Copy)]
pub struct Part {
    pub name: &'static str,
    pub about: &'static str,
    pub work: Work,
}

#[derive(Clone, Copy)]
pub enum Work {
    Stores(Contest),
    /// No store is opened, so all run in one process.
    Filters,
}

#[derive(Clone, Copy)]
pub struct Contest {
    pub engines: &'static [Name],
    pub ratios: &'static [Ratio],
    pub run: Run,
}

type Run = fn(&mut Trial) -> Result<()>;

impl Part {
    const fn new(name: &'static str, about: &'static str, contest: Contest) -> Self {
        Self { name, about, work: Work::Stores(contest) }
    }
}

impl Contest {
    /// Among all the engines for everyday work, at their defaults.
    const fn everyday(run: Run) -> Self {
        const RATIOS: &[Ratio] = &[Ratio::BEST_LSM, Ratio::of("redb"), Ratio::of("lmdb")];
        let engines = &[Name::Skipstone, Name::Rocksdb, Name::Fjall, Name::Redb, Name::Lmdb];
        Self { engines, ratios: RATIOS, run }
    }
}

impl ValueEnum for Part {
    fn value_variants<'a>() -> &'a [Self] {
        PARTS
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name).help(self.about))
    }
}

/// A [`Run`] that calls a function, generic over [`Store`](crate::engine::Store), with the adapter
/// of the trial's engine. Each engine gets its own copy, so that no call on the clock is indirect.
macro_rules! on_store {
    ($run:ident) => {
        |trial| {
            use $crate::engine::{self, Family};
            match trial.engine.family() {
                Family::Skipstone => $run::<engine::skipstone::Skipstone>(trial),
                Family::Fjall => $run::<engine::fjall::Fjall>(trial),
                #[cfg(feature = "rocksdb")]
                Family::RocksDb => $run::<engine::rocksdb::RocksDb>(trial),
                Family::Redb => $run::<engine::redb::Redb>(trial),
                Family::Lmdb => $run::<engine::lmdb::Lmdb>(trial),
                _ => anyhow::bail!("{} cannot run this part", trial.engine),
            }
        }
    };
}
use on_store;
