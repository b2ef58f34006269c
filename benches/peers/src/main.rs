//! Skipstone beside its peers. Engines take turns, each in a process of its own.

mod data;
mod engine;
mod filters;
mod measure;
mod process;
#[cfg(feature = "slatedb")]
mod published;
mod report;
mod trial;
mod workload;

use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use clap::Parser;

use engine::Name;
use report::{Figures, Ratio, Results};
use trial::{Scale, Trial};
use workload::{Contest, Part, Work};

const EXAMPLES: &str = "Examples:
  cargo run --release --features rocksdb,leveldb
  cargo run --release -- --parts records,queue --engines skipstone,redb --scale 0.1";

#[derive(Parser)]
#[command(about, after_help = EXAMPLES)]
struct Args {
    /// The tables to print.
    #[arg(long, value_delimiter = ',', default_value = "usual,deep,filters")]
    parts: Vec<Part>,
    /// The engines to run, where a part has them [default: all that are built in].
    #[arg(long, value_delimiter = ',')]
    engines: Vec<Name>,
    /// Multiplies the keys and operations of every part.
    #[arg(long, default_value = "1")]
    scale: Scale,
    /// The keys of the usual and the deep shape, before scaling.
    #[arg(long, default_value_t = 5_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    keys: u64,
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..))]
    rounds: u64,
    /// Where the stores go [default: the system's temporary directory].
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Runs the first engine once on the first part, in this process, and prints JSON.
    #[arg(long, value_name = "SEED", requires = "engines")]
    once: Option<u64>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    for engine in &args.engines {
        ensure!(engine.is_built(), "{engine} is not built in: turn on its feature");
    }
    // Found out now, and not after the parts before it have run.
    for part in &args.parts {
        if let Work::Stores(contest) = part.work {
            let engines = contest.engines.iter().map(Name::to_string).collect::<Vec<_>>();
            let (name, engines) = (part.name, engines.join(", "));
            ensure!(!contenders(&args, contest).is_empty(), "{name} runs only on {engines}");
        }
    }
    for part in &args.parts {
        match (part.work, args.once) {
            (Work::Filters, _) => {
                filters::compare(args.rounds, args.scale)?.print(part.about, &[Ratio::BEST_PEER]);
            }
            (Work::Stores(contest), Some(seed)) => return run_once(&args, contest, seed),
            (Work::Stores(contest), None) => take_turns(&args, part, contest)?,
        }
    }
    Ok(())
}

fn contenders(args: &Args, contest: Contest) -> Vec<Name> {
    let wanted = if args.engines.is_empty() { contest.engines } else { &args.engines };
    let takes_part = |engine: &Name| engine.is_built() && contest.engines.contains(engine);
    wanted.iter().copied().filter(takes_part).collect()
}

fn run_once(args: &Args, contest: Contest, seed: u64) -> Result<()> {
    let mut trial = Trial {
        engine: contenders(args, contest)[0],
        scale: args.scale,
        shape_keys: args.keys,
        seed,
        parent_dir: args.dir.clone().unwrap_or_else(std::env::temp_dir),
        figures: Figures::new(),
    };
    (contest.run)(&mut trial)?;
    println!("{}", serde_json::to_string(&trial.figures)?);
    Ok(())
}

fn take_turns(args: &Args, part: &Part, contest: Contest) -> Result<()> {
    let mut results = Results::default();
    for round in 0..args.rounds {
        for engine in contenders(args, contest).iter().map(Name::to_string) {
            eprintln!("{}, round {}: {engine}", part.name, round + 1);
            // This very program, even if a build has replaced its file since it started.
            let mut child = Command::new("/proc/self/exe");
            child.args(["--parts", part.name, "--engines", &engine, "--once", &round.to_string()]);
            child.args(["--keys", &args.keys.to_string(), "--scale", &args.scale.to_string()]);
            if let Some(dir) = &args.dir {
                child.arg("--dir").arg(dir);
            }
            let output = child.stderr(Stdio::inherit()).output()?;
            ensure!(output.status.success(), "{engine} failed");
            results.add(&engine, serde_json::from_slice::<Figures>(&output.stdout)?);
        }
    }
    let size = if workload::SHAPES.contains(&part.name) {
        format!("{} keys", args.scale.of(args.keys))
    } else {
        format!("scale {}", args.scale)
    };
    results.print(&format!("{} ({}), {size}", part.name, part.about), contest.ratios);
    Ok(())
}
