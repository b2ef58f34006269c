//! Sweeps over the probes and the hashes of filters alone, with no store around them.

use std::f64::consts::LN_2;

use crate::filter::{ClassicFilter, Filter, FilterKind, HashFamily, Hashing, Kind, Sizing};
use crate::lab::keys::hex;
use crate::lab::report::{Axis, Chart, Row, words};
use crate::lab::setup;
use crate::lab::theory::Estimate;
use crate::lab::{Experiment, Keys, Report};
use crate::{Error, FilterPolicy, Result};

const DEFAULT_KEYS: u64 = 1_000_000;
const DEFAULT_LOOKUPS: u64 = 1_000_000;
const MAX_BLOOM_PROBES: u32 = 16;
const MAX_CLASSIC_PROBES: u32 = 64;
pub const RATE: Axis = Axis::log("false_positive_rate");

/// A sweep under way.
pub struct Probing {
    pub keys: u64,
    lookups: u64,
    pub report: Report,
}

pub fn probes(lab: &Experiment) -> Result<Report> {
    let title = "False positives by number of probes";
    let mut sweep = Probing::start(lab, "sweep probes", title, DEFAULT_LOOKUPS)?;
    let usual = [FilterPolicy::classic, FilterPolicy::bloom];
    let has_probes = |policy: &FilterPolicy| is_any_of(&usual, policy);
    let policies = lab.policies_for(&usual, "plain classic and bloom filters", has_probes)?;
    let case = |policy: &FilterPolicy| match policy.kind() {
        Some(FilterKind::Classic) => {
            let most = 2 * (policy.bits_per_key() * LN_2) as u32;
            (Kind::Classic, most.clamp(MAX_BLOOM_PROBES, MAX_CLASSIC_PROBES))
        }
        _ => (Kind::Bloom, MAX_BLOOM_PROBES),
    };
    let steps = policies.iter().map(|policy| u64::from(case(policy).1)).sum();
    let (keys, stage) = (Keys::new(lab.seed), lab.stage("Probing filters".into(), steps));
    let mut winners = Vec::new();
    for policy in &policies {
        let ((kind, most), name) = (case(policy), lab.name(*policy));
        for probes in 1..=most {
            let sizing = Sizing::bits_per_key(sweep.keys, policy.bits_per_key()).probes(probes);
            let mut filter = Filter::new(kind, sizing)?;
            (0..sweep.keys).for_each(|index| filter.insert(keys.present(index)));
            let row = Row::default().with("filter", &*name).with("probes", u64::from(probes));
            let expected = sizing.plan(kind)?.false_positive_rate;
            sweep.probe(row, Some(expected), |index| filter.contains(keys.absent(index)));
            stage.advance(1);
        }
        let best = by_rate(sweep.report.rows_at(&[("filter", name.as_str().into())]))[0];
        let probes = words::counted(best.number("probes") as u64, "probe");
        winners.push(format!("{probes} for {name} ({})", best.get(RATE.field)));
    }
    sweep.report.conclude(format!("False positives were fewest with {}.", words::list(winners)));
    let (bits, columns) = (policies[0].bits_per_key(), ["filter", "probes"]);
    let chart = Chart::new(title, Axis::linear("probes"), RATE).series(&["filter"]);
    let columns = [&columns[..], &Report::RATE_COLUMNS].concat();
    sweep.report.show(chart.marker(bits * LN_2, "(m/n) ln 2"), &columns);
    sweep.report.note(format!(
        "At {bits} bits per key, the classic filter's rate is least near (m/n) ln 2 = {:.2}.",
        bits * LN_2
    ));
    Ok(sweep.report)
}

pub fn hash(lab: &Experiment) -> Result<Report> {
    use HashFamily::{Fnv1a, Murmur3, ThreeWise, TwoWise};
    let title = "False positives by hash family";
    let mut sweep = Probing::start(lab, "sweep hash", title, DEFAULT_LOOKUPS)?;
    let (keys, count) = (Keys::new(lab.seed), sweep.keys);
    let usual: [setup::Kind; 1] = [FilterPolicy::classic];
    let described = "plain classic filters, whose hash alone can be chosen";
    let policies = lab.policies_for(&usual, described, |policy| is_any_of(&usual, policy))?;
    let families = [Murmur3, Fnv1a, TwoWise, ThreeWise].into_iter();
    let hashings =
        families.flat_map(|family| [Hashing::double, Hashing::independent].map(|of| of(family)));
    let cases: Vec<_> = hashings.flat_map(|hashing| [(hashing, false), (hashing, true)]).collect();
    let stage = lab.stage("Probing filters".into(), (policies.len() * cases.len()) as u64);
    let all = policies.iter().flat_map(|policy| cases.iter().map(move |&case| (policy, case)));
    for (&policy, (hashing, is_counter)) in all {
        let sizing = Sizing::bits_per_key(count, policy.bits_per_key());
        let expected = sizing.plan(Kind::Classic)?.false_positive_rate;
        let present = |index| if is_counter { hex(index) } else { keys.present(index) };
        let absent = |index| if is_counter { hex(count + index) } else { keys.absent(index) };
        let mut filter = ClassicFilter::with_hashing(sizing, hashing.seed(lab.seed as u32))?;
        (0..count).for_each(|index| filter.insert(present(index)));
        let row = Row::default()
            .with("hash_family", hashing.family.to_string())
            .with("hashing", if hashing.independent { "independent" } else { "double" })
            .with("key_kind", if is_counter { "counter" } else { "random" })
            .with("filter", lab.name(policy));
        sweep.probe(row, Some(expected), |index| filter.contains(absent(index)));
        stage.advance(1);
    }
    let rows = by_rate(sweep.report.all_rows());
    let [best, worst] = [rows[0], rows[rows.len() - 1]].map(|row| {
        let [rate, family, hashing, keys, theory] =
            [RATE.field, "hash_family", "hashing", "key_kind", "expected_false_positive_rate"]
                .map(|field| row.get(field));
        format!("{rate} ({family}, {hashing} hashing, {keys} keys; theory {theory})")
    });
    sweep.report.conclude(format!("The false-positive rate ran from {best} to {worst}."));
    let (series, first) = (&["filter", "hashing", "key_kind"], usize::from(policies.len() == 1));
    let columns =
        [&["filter", "hash_family", "hashing", "key_kind"][first..], &Report::RATE_COLUMNS];
    let chart = Chart::new(title, Axis::linear("hash_family"), RATE);
    sweep.report.show(chart.series(&series[first..]), &columns.concat());
    sweep
        .report
        .note("Double hashing takes all probes from two hashes; independent, one for each.");
    sweep.report.note("Theory assumes ideal hashing. Another seed draws other functions.");
    Ok(sweep.report)
}

impl Probing {
    pub fn start(lab: &Experiment, name: &str, title: &str, default_lookups: u64) -> Result<Self> {
        if lab.direct_reads {
            let reason = format!("{name} measures filters in memory, so it has no direct reads");
            return Err(Error::invalid(reason));
        }
        let (keys, lookups) = lab.sizes(DEFAULT_KEYS, default_lookups)?;
        let mut report = lab.report(name, title, keys, lookups);
        report.forget("direct_reads");
        if lab.value_bytes.or(lab.memtable_bytes).is_some() {
            report.note("No store was built, so the sizes of values and memtables played no part.");
        }
        Ok(Self { keys, lookups, report })
    }

    /// Completes `row` with how often a filter `admits` the absent key of an index.
    pub fn probe(&mut self, row: Row, expected: Option<f64>, admits: impl Fn(u64) -> bool) {
        let hits = (0..self.lookups).filter(|&index| admits(index)).count() as u64;
        let rate = Estimate::of_share(hits, self.lookups);
        self.report.add(row.with("false_positives", hits).with_rate(rate, expected));
    }
}

fn is_any_of(kinds: &[setup::Kind], policy: &FilterPolicy) -> bool {
    kinds.iter().any(|kind| kind(policy.bits_per_key()) == *policy)
}

/// The lowest rate first.
fn by_rate(mut rows: Vec<&Row>) -> Vec<&Row> {
    rows.sort_by(|a, b| a.number(RATE.field).total_cmp(&b.number(RATE.field)));
    rows
}
