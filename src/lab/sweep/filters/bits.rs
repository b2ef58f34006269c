//! The sweep over the bits per key of each kind of filter.

use super::runner::{DEFAULT_SIZES, FilterSweep, STAGE_LABEL};
use crate::filter::{GuardedFilter, KeyHash, KeyHashes};
use crate::lab::data::Key;
use crate::lab::report::{Axis, Chart, RATE, RATE_AXIS, RATE_COLUMNS, Report, Row, Value, phrases};
use crate::lab::setup::{ALL_KINDS, Experiment, Sizes};
use crate::lab::sweep::policies::{check_supported, ignoring_bits, with_bits};
use crate::table::{FilterAnswer, FilterHeader};
use crate::{Error, FilterKind, FilterPolicy, Result};

const TITLE: &str = "False positives by bits per key";
/// Ribbon's lowest rate is near one in a million, and takes many lookups to see.
const SIZES: Sizes = Sizes { lookups: 5_000_000, ..DEFAULT_SIZES };
const BITS_PER_KEY: [f64; 9] = [4.0, 6.0, 8.0, 10.0, 12.0, 14.0, 16.0, 18.0, 20.0];
/// The setting that the conclusion quotes.
const QUOTED_BITS: f64 = 10.0;

/// A filter, as a table of its keys would hold it in memory.
struct LoadedFilter {
    may_contain: Box<dyn Fn(Key) -> bool>,
    bytes: usize,
    expected_rate: Option<f64>,
}

pub fn run(experiment: &Experiment) -> Result<Report> {
    let mut sweep = FilterSweep::start(experiment, "sweep bits", TITLE, SIZES)?;
    let policies = experiment.policies(&ALL_KINDS);
    check_supported(experiment, &policies, "filters with no + parts", works_without_a_store)?;
    let policies = ignoring_bits(experiment, &policies);

    let keys = sweep.keys;
    let stage = experiment.start_stage(STAGE_LABEL, (policies.len() * BITS_PER_KEY.len()) as u64);
    for &policy in &policies {
        for bits in BITS_PER_KEY {
            let present = (0..sweep.sizes.keys).map(|index| keys.present(index));
            let filter = build(with_bits(policy, bits), present)?;
            let memory_bits = filter.bytes as f64 * 8.0 / sweep.sizes.keys as f64;

            let row = Row::default()
                .with("filter", experiment.filter_name(policy))
                .with("bits_per_key", Value::Setting(bits))
                .with("memory_bits_per_key", memory_bits)
                .with("lower_bound", Value::Rate(0.5f64.powf(memory_bits)));
            let is_false_positive = |index| (filter.may_contain)(keys.absent(index));
            sweep.measure_row(row, filter.expected_rate, is_false_positive);
            stage.advance(1);
        }
    }

    summarise(&mut sweep.report, &policies);
    Ok(sweep.report)
}

fn summarise(report: &mut Report, policies: &[FilterPolicy]) {
    let rows = report.rows_where(&[("bits_per_key", Value::Setting(QUOTED_BITS))]);
    let rates = phrases::by_filter(&rows, RATE);
    let memory = phrases::memory(&rows);
    report.set_conclusion(format!("The share of absent keys that get through is {rates}{memory}."));

    // A custom filter need not take the bits that it is given.
    let has_custom = policies.iter().any(|policy| policy.custom_name().is_some());
    let bits_field = if has_custom { "memory_bits_per_key" } else { "bits_per_key" };
    let mut columns = vec!["filter", bits_field];
    columns.extend(RATE_COLUMNS);
    columns.push("lower_bound");
    let chart = Chart::new(TITLE, Axis::linear(bits_field), RATE_AXIS);
    report.add_figure(chart.series(&["filter"]).bound("lower_bound"), columns);

    report.remove_parameter("bits_per_key");
    report.add_note("No filter of b bits per key can have a rate below the lower bound, 2^-b.");
}

/// Whether it is a filter for keys, with no `+` parts.
fn works_without_a_store(policy: FilterPolicy) -> bool {
    policy.kind().is_some()
        && !policy.is_uniform()
        && policy.rule().is_none()
        && policy.range_bits_per_key().is_none()
}

fn build(policy: FilterPolicy, keys: impl Iterator<Item = Key>) -> Result<LoadedFilter> {
    let bits = policy.bits_per_key();
    if let Some(code) = policy.custom.and_then(|custom| custom.code) {
        return build_custom(code, keys.collect(), bits);
    }

    match policy.kind() {
        None | Some(FilterKind::Custom) => {
            Err(Error::invalid("a custom filter cannot be measured without its code"))
        }
        Some(kind) => build_built_in(kind, keys.map(KeyHash::of).collect(), bits),
    }
}

fn build_built_in(kind: FilterKind, hashes: KeyHashes, bits: f64) -> Result<LoadedFilter> {
    let (header, filter) = FilterHeader::build_in_memory(kind, hashes, bits)?;
    Ok(LoadedFilter {
        bytes: filter.memory_bytes() + header.fixed_bytes(),
        expected_rate: Some(filter.false_positive_rate()),
        may_contain: Box::new(move |key| {
            filter.ask(&key, KeyHash::of(key)) != FilterAnswer::Absent
        }),
    })
}

fn build_custom(code: GuardedFilter, mut keys: Vec<Key>, bits: f64) -> Result<LoadedFilter> {
    keys.sort_unstable();
    let keys: Vec<_> = keys.iter().map(|key| key.as_slice()).collect();
    let built = code
        .build(&keys, bits)
        .map_err(|fault| Error::invalid(format!("the custom filter {fault}")))?;

    Ok(LoadedFilter {
        bytes: built.bytes.len(),
        expected_rate: None,
        may_contain: Box::new(move |key| code.may_contain(&built.bytes, &key)),
    })
}
