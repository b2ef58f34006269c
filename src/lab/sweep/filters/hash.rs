//! The sweep over the classic filter's hash functions.

use super::runner::{DEFAULT_SIZES, FilterSweep, STAGE_LABEL, lowest_rate_first};
use crate::filter::{ClassicFilter, HashFamily, Hashing, Kind, Sizing};
use crate::lab::data::hex_key;
use crate::lab::report::{Axis, Chart, RATE, RATE_AXIS, RATE_COLUMNS, Report, Row};
use crate::lab::setup::Experiment;
use crate::lab::sweep::policies::{check_supported, is_plain_classic};
use crate::{FilterPolicy, Result};

const TITLE: &str = "False positives by hash family";
const FAMILIES: [HashFamily; 4] =
    [HashFamily::Murmur3, HashFamily::Fnv1a, HashFamily::TwoWise, HashFamily::ThreeWise];

/// The setting of one row.
#[derive(Clone, Copy)]
struct HashCase {
    hashing: Hashing,
    key_kind: KeyKind,
}

#[derive(Clone, Copy)]
enum KeyKind {
    Random,
    /// Consecutive numbers, which a weak hash does not scatter.
    Counter,
}

impl KeyKind {
    fn name(self) -> &'static str {
        match self {
            Self::Random => "random",
            Self::Counter => "counter",
        }
    }
}

pub fn run(experiment: &Experiment) -> Result<Report> {
    let mut sweep = FilterSweep::start(experiment, "sweep hash", TITLE, DEFAULT_SIZES)?;
    let policies = experiment.policies(&[FilterPolicy::classic]);
    let supported = "plain classic filters, whose hash alone can be chosen";
    check_supported(experiment, &policies, supported, is_plain_classic)?;

    let cases = all_cases();
    let stage = experiment.start_stage(STAGE_LABEL, (policies.len() * cases.len()) as u64);
    for &policy in &policies {
        for &case in &cases {
            measure(experiment, &mut sweep, policy, case)?;
            stage.advance(1);
        }
    }

    summarise(&mut sweep.report, policies.len());
    Ok(sweep.report)
}

fn all_cases() -> Vec<HashCase> {
    let mut cases = Vec::new();
    for family in FAMILIES {
        for hashing in [Hashing::double(family), Hashing::independent(family)] {
            cases.push(HashCase { hashing, key_kind: KeyKind::Random });
            cases.push(HashCase { hashing, key_kind: KeyKind::Counter });
        }
    }
    cases
}

fn measure(
    experiment: &Experiment,
    sweep: &mut FilterSweep,
    policy: FilterPolicy,
    HashCase { hashing, key_kind }: HashCase,
) -> Result<()> {
    let keys = sweep.keys;
    let count = sweep.sizes.keys;
    let present = |index| match key_kind {
        KeyKind::Random => keys.present(index),
        KeyKind::Counter => hex_key(index),
    };
    let absent = |index| match key_kind {
        KeyKind::Random => keys.absent(index),
        KeyKind::Counter => hex_key(count + index),
    };

    let sizing = Sizing::bits_per_key(count, policy.bits_per_key());
    let expected_rate = sizing.plan(Kind::Classic)?.false_positive_rate;
    let mut filter = ClassicFilter::with_hashing(sizing, hashing.seed(experiment.seed as u32))?;
    for index in 0..count {
        filter.insert(present(index));
    }

    let row = Row::default()
        .with("hash_family", hashing.family.to_string())
        .with("hashing", if hashing.independent { "independent" } else { "double" })
        .with("key_kind", key_kind.name())
        .with("filter", experiment.filter_name(policy));
    sweep.measure_row(row, Some(expected_rate), |index| filter.contains(absent(index)));
    Ok(())
}

fn summarise(report: &mut Report, filter_count: usize) {
    let rows = lowest_rate_first(report.all_rows());
    let best = describe(rows[0]);
    let worst = describe(rows[rows.len() - 1]);
    report.set_conclusion(format!("The false-positive rate ran from {best} to {worst}."));

    let mut series = vec!["hashing", "key_kind"];
    let mut columns = vec!["hash_family", "hashing", "key_kind"];
    if filter_count > 1 {
        series.insert(0, "filter");
        columns.insert(0, "filter");
    }
    columns.extend(RATE_COLUMNS);
    let chart = Chart::new(TITLE, Axis::linear("hash_family"), RATE_AXIS).series(&series);
    report.add_figure(chart, columns);

    report.add_note("Double hashing takes all probes from two hashes; independent, one for each.");
    report.add_note("Theory assumes ideal hashing. Another seed draws other functions.");
}

fn describe(row: &Row) -> String {
    let rate = row.get(RATE);
    let family = row.get("hash_family");
    let hashing = row.get("hashing");
    let key_kind = row.get("key_kind");
    let theory = row.get("expected_false_positive_rate");
    format!("{rate} ({family}, {hashing} hashing, {key_kind} keys; theory {theory})")
}
