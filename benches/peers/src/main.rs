//! Skipstone beside its peers. Engines take turns, each in a process of its own.

mod engine;
mod filters;
mod report;
mod workload;

use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};

use engine::{Name, Shape};
use report::{Figures, Results};

#[derive(Parser)]
#[command(about, after_help = "Example:\n  cargo run --release --features rocksdb,leveldb")]
struct Args {
    /// The tables to print.
    #[arg(long, value_delimiter = ',', default_value = "usual,deep,filters")]
    parts: Vec<Part>,
    /// The engines to run [default: all that are built in].
    #[arg(long, value_delimiter = ',')]
    engines: Vec<Name>,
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

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// A 64 MiB memtable and a 32 MiB block cache.
    Usual,
    /// A 4 MiB memtable, tables of that size, and no block cache.
    Deep,
    /// Filters alone.
    Filters,
}

fn main() -> Result<()> {
    let args = Args::parse();
    for &part in &args.parts {
        let shape = match part {
            Part::Usual => Shape::USUAL,
            Part::Deep => Shape::DEEP,
            Part::Filters => {
                filters::compare(args.rounds)?.print("Filters alone");
                continue;
            }
        };
        if let Some(seed) = args.once {
            let dir = tempfile::tempdir_in(args.dir.clone().unwrap_or_else(std::env::temp_dir))?;
            let figures = args.engines[0].run(dir.path(), shape, args.keys, seed)?;
            println!("{}", serde_json::to_string(&figures)?);
            break;
        }
        take_turns(&args, part)?.print(&format!("{} shape, {} keys", spelling(part), args.keys));
    }
    Ok(())
}

fn take_turns(args: &Args, part: Part) -> Result<Results> {
    let engines = if args.engines.is_empty() { Name::value_variants() } else { &args.engines };
    let mut results = Results::default();
    for (round, &engine) in
        (0..args.rounds).flat_map(|round| engines.iter().map(move |engine| (round, engine)))
    {
        eprintln!("{} shape, round {}: {}", spelling(part), round + 1, spelling(engine));
        let mut child = Command::new(std::env::current_exe()?);
        child.args(["--parts", &spelling(part), "--engines", &spelling(engine)]);
        child.args(["--keys", &args.keys.to_string(), "--once", &round.to_string()]);
        if let Some(dir) = &args.dir {
            child.arg("--dir").arg(dir);
        }
        let output = child.stderr(Stdio::inherit()).output()?;
        ensure!(output.status.success(), "{} failed", spelling(engine));
        results.add(&spelling(engine), serde_json::from_slice::<Figures>(&output.stdout)?);
    }
    Ok(results)
}

fn spelling(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
