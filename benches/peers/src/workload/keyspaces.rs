//! What quiet keyspaces cost Skipstone. Each was given a few keys once, which are flushed, and is
//! then left alone while the default keyspace is busy. Their handles stay open.

use anyhow::{Result, ensure};
use skipstone::{Db, Keyspace};

use super::{Contest, Part};
use crate::data::{Model, Records, absent_keys};
use crate::engine::Direction::Forward;
use crate::engine::skipstone::Skipstone;
use crate::engine::{Entry, Name};
use crate::measure;
use crate::process::{Baseline, open_files, threads};
use crate::report::Ratio;
use crate::trial::Trial;

pub const PART: Part = Part::new(
    "keyspaces",
    "1M records in a busy keyspace, alone and beside 1,000 quiet ones",
    Contest {
        engines: &[Name::Skipstone, Name::SkipstoneCrowded],
        ratios: &[Ratio::of("skipstone-crowded")],
        run,
    },
);

const QUIET_KEYSPACES: u64 = 1000;
const QUIET_KEYS: usize = 10;
const RECORDS: u64 = 1_000_000;
const GETS: u64 = 300_000;
const SEEKS: u64 = 100_000;

fn run(trial: &mut Trial) -> Result<()> {
    let (scale, seed) = (trial.scale, trial.seed);
    let records = Records::distinct(scale.of(RECORDS), seed)?;
    let entries = records.entries();
    let mut model = Model::after(&entries, seed)?;
    let (gets, absent) = (model.gets(scale.of(GETS)), absent_keys(0..scale.of(GETS), seed));
    let seeks = model.seeks(scale.of(SEEKS), Forward);
    let few = &entries[..QUIET_KEYS.min(entries.len())];
    let crowd = if trial.engine == Name::SkipstoneCrowded { scale.of(QUIET_KEYSPACES) } else { 0 };

    let (dir, memory) = (trial.dir()?, Baseline::take()?);
    let store: Skipstone = trial.open(&dir)?;
    let quiet = (0..crowd).map(|number| quiet_keyspace(&store.db, number, few));
    let quiet = quiet.collect::<Result<Vec<_>>>()?;
    // So that the store has flushed, and started its threads, even with no quiet keyspace.
    measure::load(&store, few)?;
    note_resources(trial, "before the work", &memory)?;
    trial.note("put until settled, ns per key", measure::load_singly(&store, &entries)?);
    trial.note("get, ns", measure::get_present(&store, &gets)?);
    trial.note("get, absent key, ns", measure::get_absent(&store, &absent)?);
    trial.note("seek and read ten, ns", measure::seek(&store, &seeks, Forward)?);
    note_resources(trial, "after the work", &memory)?;
    trial.note("peak memory, MiB", memory.peak_mebibytes()?);
    for keyspace in quiet {
        for &(key, value) in few {
            ensure!(keyspace.get(key)?.as_deref() == Some(value), "a quiet keyspace lost a key");
        }
    }
    Ok(())
}

fn quiet_keyspace(db: &Db, number: u64, entries: &[Entry]) -> Result<Keyspace> {
    let keyspace = db.keyspace(format!("quiet {number}"))?;
    entries.iter().try_for_each(|(key, value)| keyspace.put(key, value))?;
    Ok(keyspace)
}

fn note_resources(trial: &mut Trial, when: &str, memory: &Baseline) -> Result<()> {
    trial.note(format!("memory {when}, MiB"), memory.resident_mebibytes()?);
    trial.note(format!("threads {when}"), threads()?);
    trial.note(format!("open files {when}"), open_files()?);
    Ok(())
}
