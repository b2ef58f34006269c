//! The sweep over the bits per key of a filter alone.

use super::filters::{Probing, RATE};
use super::with_bits;
use crate::filter::{GuardedFilter, KeyHash, KeyHashes};
use crate::lab::report::{Axis, Chart, Row, Value, words};
use crate::lab::setup::ALL_KINDS;
use crate::lab::{Experiment, Keys, Report};
use crate::table::{FilterAnswer, FilterHeader};
use crate::{Error, FilterKind, FilterPolicy, Result};

/// Ribbon's lowest rate is near one in a million, and takes many lookups to see.
const DEFAULT_LOOKUPS: u64 = 5_000_000;
const BITS_PER_KEY: [f64; 9] = [4.0, 6.0, 8.0, 10.0, 12.0, 14.0, 16.0, 18.0, 20.0];

/// A filter, as a table of its keys would hold it in memory.
struct Built {
    admits: Box<dyn Fn([u8; 16]) -> bool>,
    bytes: usize,
    expected_rate: Option<f64>,
}

pub fn sweep(lab: &Experiment) -> Result<Report> {
    let title = "False positives by bits per key";
    let mut sweep = Probing::start(lab, "sweep bits", title, DEFAULT_LOOKUPS)?;
    let policies = lab.policies_for(&ALL_KINDS, "filters with no + parts", is_plain)?;
    let (policies, keys) = (lab.at_usual_bits(policies), Keys::new(lab.seed));
    let stage = lab.stage("Probing filters".into(), (policies.len() * BITS_PER_KEY.len()) as u64);
    for (policy, bits) in policies.iter().flat_map(|&at| BITS_PER_KEY.map(|bits| (at, bits))) {
        let present = (0..sweep.keys).map(|index| keys.present(index));
        let filter = build(with_bits(policy, bits), present)?;
        let memory_bits = filter.bytes as f64 * 8.0 / sweep.keys as f64;
        let row = Row::default()
            .with("filter", lab.name(policy))
            .with("bits_per_key", Value::Setting(bits))
            .with("memory_bits_per_key", memory_bits)
            .with("lower_bound", Value::Rate(0.5f64.powf(memory_bits)));
        sweep.probe(row, filter.expected_rate, |index| (filter.admits)(keys.absent(index)));
        stage.advance(1);
    }
    let mut report = sweep.report;
    let rows = report.rows_at(&[("bits_per_key", Value::Setting(10.0))]);
    let (rates, memory) = (words::by_filter(&rows, RATE.field), words::memory(&rows));
    report.conclude(format!("The share of absent keys that get through is {rates}{memory}."));
    // A custom filter need not take the bits that it is given.
    let has_custom = policies.iter().any(|policy| policy.custom_name().is_some());
    let bits = if has_custom { "memory_bits_per_key" } else { "bits_per_key" };
    let chart = Chart::new(title, Axis::linear(bits), RATE);
    let columns = [&["filter", bits][..], &Report::RATE_COLUMNS, &["lower_bound"]];
    report.show(chart.series(&["filter"]).bound("lower_bound"), &columns.concat());
    report.forget("bits_per_key");
    report.note("No filter of b bits per key can have a rate below the lower bound, 2^-b.");
    Ok(report)
}

/// Whether it is a filter for keys, with nothing that needs a store around it.
fn is_plain(policy: &FilterPolicy) -> bool {
    let has_parts = policy.rule().is_some() || policy.range_bits_per_key().is_some();
    policy.kind().is_some() && !policy.is_uniform() && !has_parts
}

fn build(policy: FilterPolicy, keys: impl Iterator<Item = [u8; 16]>) -> Result<Built> {
    match (policy.kind(), policy.custom.and_then(|custom| custom.code)) {
        (_, Some(code)) => build_custom(code, keys.collect(), policy.bits_per_key()),
        (None | Some(FilterKind::Custom), _) => {
            Err(Error::invalid("a custom filter cannot be measured without its code"))
        }
        (Some(kind), _) => build_ours(kind, keys.map(KeyHash::of).collect(), policy.bits_per_key()),
    }
}

fn build_ours(kind: FilterKind, hashes: KeyHashes, bits: f64) -> Result<Built> {
    let (block, filter) = FilterHeader::build_in_memory(kind, hashes, bits)?;
    Ok(Built {
        bytes: filter.memory_bytes() + block.fixed_bytes(),
        expected_rate: Some(filter.false_positive_rate()),
        admits: Box::new(move |key| filter.ask(&key, KeyHash::of(key)) != FilterAnswer::Absent),
    })
}

fn build_custom(code: GuardedFilter, mut keys: Vec<[u8; 16]>, bits: f64) -> Result<Built> {
    keys.sort_unstable();
    let keys: Vec<_> = keys.iter().map(|key| &key[..]).collect();
    let refuse = |fault| Error::invalid(format!("the custom filter {fault}"));
    let filter = code.build(&keys, bits).map_err(refuse)?.bytes;
    let bytes = filter.len();
    let admits = Box::new(move |key: [u8; 16]| code.may_contain(&filter, &key));
    Ok(Built { admits, bytes, expected_rate: None })
}
