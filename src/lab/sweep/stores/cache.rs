//! The sweep over the size of the block cache.

use std::path::Path;

use super::runner::{
    LOOKUPS_FOR_HITS, READ_COLUMNS, READS, StoreSweep, SweepDefinition, with_per_1000,
};
use crate::lab::data::Chooser;
use crate::lab::report::{Axis, Chart, Report, Row, Value, phrases};
use crate::lab::setup::Experiment;
use crate::lab::store::{Fixture, ensure};
use crate::{FilterPolicy, Result};

/// Short values would put so many keys in a block that all blocks were about as popular.
const VALUE_BYTES: usize = 100;
/// From about this size on, each value has a block to itself.
const BLOCK_FILLING_VALUE_BYTES: usize = 4_000;
/// This comes to seven requests for each block, which fill any of the caches.
const VALUE_BYTES_PER_WARM_UP_LOOKUP: u64 = 500;

const DEFINITION: SweepDefinition = SweepDefinition {
    name: "sweep cache",
    title: "Disk reads for present keys by cache size",
    default_lookups: LOOKUPS_FOR_HITS,
    default_value_bytes: VALUE_BYTES,
};
/// The sizes of the cache, as shares of the tables' size.
const CACHE_SHARES: [f64; 6] = [0.01, 0.03, 0.1, 0.25, 0.5, 0.8];
/// The setting that the conclusion quotes.
const QUOTED_SHARE: f64 = 0.1;

/// The setting of one row.
#[derive(Clone, Copy)]
struct CacheCase {
    popularity: Popularity,
    cache_share: f64,
    admission: bool,
}

/// How the lookups are spread over the keys.
#[derive(Clone, Copy, PartialEq)]
enum Popularity {
    Uniform,
    Zipfian,
}

impl Popularity {
    fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Zipfian => "zipfian",
        }
    }

    fn chooser(self, count: u64, seed: u64) -> Result<Chooser> {
        match self {
            Self::Uniform => Chooser::uniform(count, seed),
            Self::Zipfian => Chooser::zipfian(count, seed),
        }
    }
}

pub fn run(experiment: &Experiment, scratch: &Path) -> Result<Report> {
    let mut sweep = StoreSweep::start(experiment, scratch, &DEFINITION)?;
    let policies = experiment.policies(&[FilterPolicy::bloom]);

    // Some filters make their tables larger. All get the same caches, sized by the first store.
    let mut table_bytes = 0;
    for (index, &policy) in policies.iter().enumerate() {
        let fixture = sweep.build_store(policy)?;
        if index == 0 {
            table_bytes = fixture.open()?.stats().table_bytes;
        }

        for case in all_cases() {
            let row = measure(&sweep, &fixture, policy, case, table_bytes)?;
            sweep.report.add_row(row);
        }
    }

    sweep.report.set_parameter("table_bytes", table_bytes);
    sweep.report.set_parameter("warm_up_lookups", warm_up_lookups(&sweep));
    summarise(&mut sweep.report);

    let mut series = vec!["distribution", "admission"];
    let mut columns = vec!["distribution", "cache_share", "admission"];
    if policies.len() > 1 {
        series.insert(0, "filter");
        columns.insert(0, "filter");
    }
    columns.extend(READ_COLUMNS);
    let chart = Chart::new(DEFINITION.title, Axis::linear("cache_share"), Axis::linear(READS));
    Ok(sweep.finish(chart.series(&series), columns))
}

fn all_cases() -> Vec<CacheCase> {
    let mut cases = Vec::new();
    for popularity in [Popularity::Uniform, Popularity::Zipfian] {
        for cache_share in CACHE_SHARES {
            cases.push(CacheCase { popularity, cache_share, admission: false });
            cases.push(CacheCase { popularity, cache_share, admission: true });
        }
    }
    cases
}

/// Larger values take more blocks, and so more lookups to fill a cache.
fn warm_up_lookups(sweep: &StoreSweep<'_>) -> u64 {
    let value_bytes = sweep.dataset.value_bytes.clamp(VALUE_BYTES, BLOCK_FILLING_VALUE_BYTES);
    (sweep.sizes.keys * value_bytes as u64).div_ceil(VALUE_BYTES_PER_WARM_UP_LOOKUP)
}

fn measure(
    sweep: &StoreSweep<'_>,
    fixture: &Fixture,
    policy: FilterPolicy,
    CacheCase { popularity, cache_share, admission }: CacheCase,
    table_bytes: u64,
) -> Result<Row> {
    let experiment = sweep.experiment;
    let cache_bytes = (table_bytes as f64 * cache_share) as u64;
    let options =
        fixture.read_options().cache_admission(admission).cache_bytes(cache_bytes as usize);
    let db = options.open(fixture.path())?;

    let chooser = popularity.chooser(sweep.sizes.keys, experiment.seed)?;
    let mut asked = chooser.map(|index| sweep.keys.present(index));
    experiment.look_up(&db, "warming up", warm_up_lookups(sweep), &mut asked)?;
    let cost = experiment.look_up(&db, popularity.name(), sweep.sizes.lookups, asked)?;
    ensure(cost.found == sweep.sizes.lookups, fixture.path(), "a stored key was not found")?;

    let has_theory = popularity == Popularity::Uniform && policy.kind().is_some();
    let expected = if has_theory { Some(1.0 - cache_share) } else { None };
    let row = Row::default()
        .with("distribution", popularity.name())
        .with("cache_share", Value::Rate(cache_share))
        .with("cache_bytes", cache_bytes)
        .with("admission", admission)
        .with("cache_hits", cost.cache_hits)
        .with_reads(&cost);
    let row = with_per_1000(row, READS, cost.reads_per_lookup(), expected);
    Ok(row.with("filter", experiment.filter_name(policy)))
}

fn summarise(report: &mut Report) {
    let quoted_rows = |admission: Value| {
        report.rows_where(&[
            ("distribution", Popularity::Zipfian.name().into()),
            ("cache_share", Value::Rate(QUOTED_SHARE)),
            ("admission", admission),
        ])
    };
    let without_admission = quoted_rows(Value::Flag(false));
    let with_admission = quoted_rows(Value::Flag(true));
    let reads = phrases::changes(&without_admission, &with_admission, READS);
    report.set_conclusion(format!(
        "In a cache of a tenth of the tables, admission takes the disk reads for 1,000 Zipfian \
         lookups {reads}."
    ));

    report.add_note("Cache share is of the tables' size.");
    report.add_note("Admission lets a block into a full cache on its second request.");
    report.add_note(
        "Theory is for uniform reads: a cache spares its share of them, less its overhead.",
    );
}
