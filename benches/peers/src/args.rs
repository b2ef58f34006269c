//! The command line.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Parser;

use crate::engine::Name;
use crate::trial::Scale;
use crate::workload::{Contest, Part, Work};

const EXAMPLES: &str = "Examples:
  cargo run --release --features rocksdb,leveldb
  cargo run --release -- --parts records,queue --engines skipstone,redb --scale 0.1";

#[derive(Parser)]
#[command(about, after_help = EXAMPLES)]
pub struct Args {
    /// The tables to print.
    #[arg(long, value_delimiter = ',', default_value = "usual,deep,filters")]
    pub parts: Vec<Part>,
    /// The engines to run, where a part has them [default: all that are built in].
    #[arg(long, value_delimiter = ',')]
    pub engines: Vec<Name>,
    /// Multiplies the keys and operations of every part.
    #[arg(long, default_value = "1")]
    pub scale: Scale,
    /// The keys of the usual and the deep shape, before scaling.
    #[arg(long, default_value_t = 5_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    pub keys: u64,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..))]
    pub rounds: u64,
    /// Where the stores go [default: the system's temporary directory].
    #[arg(long)]
    pub dir: Option<PathBuf>,
    /// Runs the first engine once on the first part, in this process, and prints JSON.
    #[arg(long, value_name = "SEED", requires = "engines")]
    pub once: Option<u64>,
}

impl Args {
    /// Refuses what cannot run now, and not after the parts before it have run.
    pub fn check(&self) -> Result<()> {
        for engine in &self.engines {
            ensure!(engine.is_built(), "{engine} is not built in: turn on its feature");
        }

        for part in &self.parts {
            let Work::Stores(contest) = part.work else { continue };
            let engines: Vec<_> = contest.engines.iter().map(Name::to_string).collect();
            ensure!(
                !self.engines_for(contest).is_empty(),
                "{} runs only on {}",
                part.name,
                engines.join(", ")
            );
        }
        Ok(())
    }

    /// The engines that were asked for, are built in, and take part in `contest`.
    pub fn engines_for(&self, contest: Contest) -> Vec<Name> {
        let wanted = if self.engines.is_empty() { contest.engines } else { &self.engines };
        let takes_part = |engine: &Name| engine.is_built() && contest.engines.contains(engine);
        wanted.iter().copied().filter(takes_part).collect()
    }
}
