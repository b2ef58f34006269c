//! What a part of the benchmark is.

use anyhow::Result;

use crate::engine::Name;
use crate::report::Ratio;
use crate::trial::Trial;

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

/// A workload, the engines that run it, and the ratios that compare them.
#[derive(Clone, Copy)]
pub struct Contest {
    pub engines: &'static [Name],
    pub ratios: &'static [Ratio],
    pub run: Run,
}

/// Runs a workload on the trial's engine, and notes the figures in the trial.
pub type Run = fn(&mut Trial) -> Result<()>;

impl Part {
    pub const fn new(name: &'static str, about: &'static str, contest: Contest) -> Self {
        Self { name, about, work: Work::Stores(contest) }
    }
}

impl Contest {
    /// Among all the engines for everyday work, at their defaults.
    pub const fn everyday(run: Run) -> Self {
        const RATIOS: &[Ratio] = &[Ratio::BEST_LSM, Ratio::of("redb"), Ratio::of("lmdb")];
        let engines = &[Name::Skipstone, Name::Rocksdb, Name::Fjall, Name::Redb, Name::Lmdb];
        Self { engines, ratios: RATIOS, run }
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
pub(crate) use on_store;
