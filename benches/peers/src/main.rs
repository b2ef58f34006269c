//! Skipstone beside its peers. Engines take turns, each in a process of its own.

mod args;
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

use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use clap::Parser;

use args::Args;
use engine::Name;
use report::{Figures, Ratio, Results};
use trial::Trial;
use workload::{Contest, Part, Work};

fn main() -> Result<()> {
    let args = Args::parse();
    args.check()?;

    for part in &args.parts {
        match part.work {
            Work::Filters => {
                let results = filters::compare(args.rounds, args.scale)?;
                results.print(part.about, &[Ratio::BEST_PEER]);
            }
            Work::Stores(contest) => match args.once {
                Some(seed) => return run_once(&args, contest, seed),
                None => run_all_rounds(&args, part, contest)?,
            },
        }
    }
    Ok(())
}

/// Runs every engine in every round of one part, and prints the table.
fn run_all_rounds(args: &Args, part: &Part, contest: Contest) -> Result<()> {
    let mut results = Results::default();
    for round in 0..args.rounds {
        for engine in args.engines_for(contest) {
            eprintln!("{}, round {}: {engine}", part.name, round + 1);
            let figures = run_in_child(args, part, engine, round)?;
            results.add(&engine.to_string(), figures);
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

/// Starts this program again with `--once`, and returns the figures that it prints.
fn run_in_child(args: &Args, part: &Part, engine: Name, round: u64) -> Result<Figures> {
    // This path is this very program, even if a build has replaced its file since it started.
    let mut child = Command::new("/proc/self/exe");
    child.args(["--parts", part.name]);
    child.args(["--engines", &engine.to_string()]);
    child.args(["--once", &round.to_string()]);
    child.args(["--keys", &args.keys.to_string()]);
    child.args(["--scale", &args.scale.to_string()]);
    if let Some(dir) = &args.dir {
        child.arg("--dir").arg(dir);
    }

    let output = child.stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "{engine} failed");
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// The child's side: runs one engine once, and prints its figures as JSON.
fn run_once(args: &Args, contest: Contest, seed: u64) -> Result<()> {
    let mut trial = Trial {
        engine: args.engines_for(contest)[0],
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
