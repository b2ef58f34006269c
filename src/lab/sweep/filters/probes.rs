//! The sweep over the number of probes, k.

use std::f64::consts::LN_2;

use super::runner::{DEFAULT_SIZES, FilterSweep, STAGE_LABEL, lowest_rate_first};
use crate::filter::{Filter, Kind, Sizing};
use crate::lab::report::{Axis, Chart, RATE, RATE_AXIS, RATE_COLUMNS, Report, Row, phrases};
use crate::lab::setup::Experiment;
use crate::lab::sweep::policies::{check_supported, is_plain_bloom, is_plain_classic};
use crate::{FilterPolicy, Result};

const TITLE: &str = "False positives by number of probes";
const MAX_BLOOM_PROBES: u32 = 16;
const MAX_CLASSIC_PROBES: u32 = 64;

pub fn run(experiment: &Experiment) -> Result<Report> {
    let mut sweep = FilterSweep::start(experiment, "sweep probes", TITLE, DEFAULT_SIZES)?;
    let policies = experiment.policies(&[FilterPolicy::classic, FilterPolicy::bloom]);
    let has_probes = |policy| is_plain_classic(policy) || is_plain_bloom(policy);
    check_supported(experiment, &policies, "plain classic and bloom filters", has_probes)?;

    let steps = policies.iter().map(|&policy| u64::from(max_probes(policy))).sum();
    let stage = experiment.start_stage(STAGE_LABEL, steps);
    let mut best_settings = Vec::new();
    for &policy in &policies {
        let name = experiment.filter_name(policy);
        for probes in 1..=max_probes(policy) {
            measure(&mut sweep, policy, &name, probes)?;
            stage.advance(1);
        }
        best_settings.push(best_setting(&sweep.report, &name));
    }

    let mut report = sweep.report;
    let best_settings = phrases::list(best_settings);
    report.set_conclusion(format!("False positives were fewest with {best_settings}."));
    add_figure(&mut report, policies[0].bits_per_key());
    Ok(report)
}

/// The classic filter is swept to twice its best number, so that the minimum shows.
fn max_probes(policy: FilterPolicy) -> u32 {
    if !is_plain_classic(policy) {
        return MAX_BLOOM_PROBES;
    }
    let best = (policy.bits_per_key() * LN_2) as u32;
    (2 * best).clamp(MAX_BLOOM_PROBES, MAX_CLASSIC_PROBES)
}

fn measure(sweep: &mut FilterSweep, policy: FilterPolicy, name: &str, probes: u32) -> Result<()> {
    let keys = sweep.keys;
    let kind = if is_plain_classic(policy) { Kind::Classic } else { Kind::Bloom };
    let sizing = Sizing::bits_per_key(sweep.sizes.keys, policy.bits_per_key()).probes(probes);

    let mut filter = Filter::new(kind, sizing)?;
    for index in 0..sweep.sizes.keys {
        filter.insert(keys.present(index));
    }

    let row = Row::default().with("filter", name).with("probes", u64::from(probes));
    let expected_rate = sizing.plan(kind)?.false_positive_rate;
    sweep.measure_row(row, Some(expected_rate), |index| filter.contains(keys.absent(index)));
    Ok(())
}

/// Such as `7 probes for classic (0.82%)`.
fn best_setting(report: &Report, name: &str) -> String {
    let rows = report.rows_where(&[("filter", name.into())]);
    let best = lowest_rate_first(rows)[0];
    let probes = phrases::counted(best.number("probes") as u64, "probe");
    format!("{probes} for {name} ({})", best.get(RATE))
}

/// The chart marks the best number of probes for these `bits` per key.
fn add_figure(report: &mut Report, bits: f64) {
    let best_probes = bits * LN_2;
    let chart = Chart::new(TITLE, Axis::linear("probes"), RATE_AXIS)
        .series(&["filter"])
        .marker(best_probes, "(m/n) ln 2");

    let mut columns = vec!["filter", "probes"];
    columns.extend(RATE_COLUMNS);
    report.add_figure(chart, columns);
    report.add_note(format!(
        "At {bits} bits per key, the classic filter's rate is least near (m/n) ln 2 = \
         {best_probes:.2}."
    ));
}
