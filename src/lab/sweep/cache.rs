//! The sweep over the size of the block cache.

use std::path::Path;

use super::stores::{DEFAULT_KEYS, READING_LOOKUPS, READS, finish, start, with_cost};
use crate::lab::fixture::ensure;
use crate::lab::report::{Axis, Chart, Row, Value, words};
use crate::lab::{Chooser, Experiment, Keys, Report};
use crate::{FilterPolicy, Result};

const SHARES: [f64; 6] = [0.01, 0.03, 0.1, 0.25, 0.5, 0.8];
/// Short values would put so many keys in a block that all blocks were about as popular.
const VALUE_BYTES: usize = 100;

pub fn sweep(lab: &Experiment, scratch: &Path) -> Result<Report> {
    let title = "Disk reads for present keys by cache size";
    let (count, lookups) = lab.sizes(DEFAULT_KEYS, READING_LOOKUPS)?;
    let (keys, contents) = (Keys::new(lab.seed), lab.generate(count, VALUE_BYTES)?);
    let mut report = start(lab, "sweep cache", title, &contents, lookups);
    // A fifth of the keys come to seven requests for each block, which fill any of these caches.
    // Larger values take more blocks, and so more requests.
    let warm_up = (count * contents.value_bytes.clamp(VALUE_BYTES, 4_000) as u64).div_ceil(500);
    let choosers = [
        ("uniform", Chooser::uniform(count, lab.seed)?),
        ("zipfian", Chooser::zipfian(count, lab.seed)?),
    ];
    let caches = SHARES.map(|share| [(share, false), (share, true)]).concat();
    let (policies, mut first_bytes) = (lab.policies(&[FilterPolicy::bloom]), None);
    for &policy in &policies {
        let fixture = lab.build(scratch, &contents, policy)?;
        fixture.note_cap(&mut report);
        // Every filter gets the same caches, although some make their tables larger.
        let store_bytes = *first_bytes.get_or_insert(fixture.open()?.stats().table_bytes);
        for (name, chooser) in &choosers {
            for &(share, admission) in &caches {
                let bytes = (store_bytes as f64 * share) as u64;
                let options = fixture.reading().cache_admission(admission);
                let db = options.cache_bytes(bytes as usize).open(fixture.path())?;
                let mut asked = chooser.clone().map(|index| keys.present(index));
                lab.look_up(&db, "warming up", warm_up, &mut asked)?;
                let cost = lab.look_up(&db, name, lookups, asked)?;
                ensure(cost.found == lookups, fixture.path(), "a stored key was not found")?;
                let row = Row::default()
                    .with("distribution", *name)
                    .with("cache_share", Value::Rate(share))
                    .with("cache_bytes", bytes)
                    .with("admission", admission)
                    .with("cache_hits", cost.cache_hits);
                let has_theory = *name == "uniform" && policy.kind().is_some();
                let row = with_cost(row, &cost, has_theory.then_some(1.0 - share));
                report.add(row.with("filter", lab.name(policy)));
            }
        }
    }
    report.set("table_bytes", first_bytes);
    report.set("warm_up_lookups", warm_up);
    conclude(&mut report);
    let columns = ["filter", "distribution", "cache_share", "admission"];
    let series = &["filter", "distribution", "admission"];
    let first = usize::from(policies.len() == 1);
    let chart = Chart::new(title, Axis::linear("cache_share"), Axis::linear(READS));
    Ok(finish(lab, report, chart.series(&series[first..]), &columns[first..]))
}

fn conclude(report: &mut Report) {
    let [off, on] = [false, true].map(|admission| {
        let (zipfian, tenth) = (("distribution", "zipfian".into()), Value::Rate(0.1));
        report.rows_at(&[zipfian, ("cache_share", tenth), ("admission", admission.into())])
    });
    let reads = words::changes(&off, &on, READS);
    report.conclude(format!(
        "In a cache of a tenth of the tables, admission takes the disk reads for 1,000 Zipfian \
         lookups {reads}."
    ));
    report.note("Cache share is of the tables' size.");
    report.note("Admission lets a block into a full cache on its second request.");
    report
        .note("Theory is for uniform reads: a cache spares its share of them, less its overhead.");
}
