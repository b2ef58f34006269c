//! Sweeps over filters alone, with no store around them.

use std::f64::consts::LN_2;

use crate::filter::policy::FilterKind;
use crate::filter::{ClassicFilter, Filter, HashFamily, Hashing, KeyHash, Kind, Sizing};
use crate::lab::keys::hex;
use crate::lab::report::{Axis, Chart, Row, Value};
use crate::lab::theory::Estimate;
use crate::lab::{Experiment, Keys, Report};
use crate::table::{self, FilterBits, FilterBlock};
use crate::{Error, Result};

const DEFAULT_KEYS: u64 = 1_000_000;
const DEFAULT_LOOKUPS: u64 = 1_000_000;
/// Ribbon's lowest rate is near one in a million, and takes more lookups to see.
const BITS_LOOKUPS: u64 = 5_000_000;
const BITS_PER_KEY: [u32; 9] = [4, 6, 8, 10, 12, 14, 16, 18, 20];
const MAX_BLOOM_PROBES: u32 = 16;
const MAX_CLASSIC_PROBES: u32 = 64;
const RATE: Axis = Axis::log("false_positive_rate");

/// A sweep under way.
struct Probing {
    keys: u64,
    lookups: u64,
    report: Report,
}

pub fn bits(lab: &Experiment) -> Result<Report> {
    let title = "False positives by bits per key";
    let mut sweep = Probing::start(lab, "sweep bits", title, BITS_LOOKUPS)?;
    let (keys, kinds) =
        (Keys::new(lab.seed), [FilterKind::Classic, FilterKind::Bloom, FilterKind::Ribbon]);
    let hashes: Vec<_> = (0..sweep.keys).map(|index| KeyHash::of(keys.present(index))).collect();
    let stage = lab.stage("Probing filters".into(), (kinds.len() * BITS_PER_KEY.len()) as u64);
    for (kind, bits) in kinds.into_iter().flat_map(|kind| BITS_PER_KEY.map(|bits| (kind, bits))) {
        let (filter, bytes) = table_filter(kind, &hashes, bits.into())?;
        let memory_bits = bytes as f64 * 8.0 / sweep.keys as f64;
        let row = Row::default()
            .with("filter", kind.to_string())
            .with("bits_per_key", Value::Setting(bits.into()))
            .with("memory_bits_per_key", memory_bits)
            .with("lower_bound", Value::Rate(0.5f64.powf(memory_bits)));
        sweep.probe(row, filter.false_positive_rate(), |index| {
            filter.ask(KeyHash::of(keys.absent(index))) != Some(false)
        });
        stage.advance(1);
    }
    let chart = Chart::new(title, Axis::linear("bits_per_key"), RATE);
    let columns = [&["filter", "bits_per_key"][..], &Report::RATE_COLUMNS, &["lower_bound"]];
    sweep.report.show(chart.series(&["filter"]).bound("lower_bound"), &columns.concat());
    sweep.report.forget("bits_per_key");
    sweep.report.note("No filter of b bits per key can have a rate below the lower bound, 2^-b.");
    Ok(sweep.report)
}

pub fn probes(lab: &Experiment) -> Result<Report> {
    let title = "False positives by number of probes";
    let mut sweep = Probing::start(lab, "sweep probes", title, DEFAULT_LOOKUPS)?;
    let (keys, best) = (Keys::new(lab.seed), lab.bits_per_key * LN_2);
    let most = (2 * best as u32).clamp(MAX_BLOOM_PROBES, MAX_CLASSIC_PROBES);
    let stage = lab.stage("Probing filters".into(), (most + MAX_BLOOM_PROBES).into());
    for (kind, most) in [(Kind::Classic, most), (Kind::Bloom, MAX_BLOOM_PROBES)] {
        for probes in 1..=most {
            let sizing = Sizing::bits_per_key(sweep.keys, lab.bits_per_key).probes(probes);
            let mut filter = Filter::new(kind, sizing)?;
            (0..sweep.keys).for_each(|index| filter.insert(keys.present(index)));
            let row =
                Row::default().with("filter", kind.to_string()).with("probes", u64::from(probes));
            let expected = sizing.plan(kind)?.false_positive_rate;
            sweep.probe(row, expected, |index| filter.contains(keys.absent(index)));
            stage.advance(1);
        }
    }
    let chart = Chart::new(title, Axis::linear("probes"), RATE).series(&["filter"]);
    let columns = [&["filter", "probes"][..], &Report::RATE_COLUMNS];
    sweep.report.show(chart.marker(best, "(m/n) ln 2"), &columns.concat());
    sweep.report.note(format!("The classic filter's rate is least near (m/n) ln 2 = {best:.2}."));
    Ok(sweep.report)
}

pub fn hash(lab: &Experiment) -> Result<Report> {
    use HashFamily::{Fnv1a, Murmur3, ThreeWise, TwoWise};
    let title = "False positives by hash family";
    let mut sweep = Probing::start(lab, "sweep hash", title, DEFAULT_LOOKUPS)?;
    let (keys, count) = (Keys::new(lab.seed), sweep.keys);
    let sizing = Sizing::bits_per_key(count, lab.bits_per_key);
    let expected = sizing.plan(Kind::Classic)?.false_positive_rate;
    let families = [Murmur3, Fnv1a, TwoWise, ThreeWise].into_iter();
    let hashings =
        families.flat_map(|family| [Hashing::double, Hashing::independent].map(|of| of(family)));
    let cases: Vec<_> = hashings.flat_map(|hashing| [(hashing, false), (hashing, true)]).collect();
    let stage = lab.stage("Probing filters".into(), cases.len() as u64);
    for (hashing, is_counter) in cases {
        let present = |index| if is_counter { hex(index) } else { keys.present(index) };
        let absent = |index| if is_counter { hex(count + index) } else { keys.absent(index) };
        let mut filter = ClassicFilter::with_hashing(sizing, hashing.seed(lab.seed as u32))?;
        (0..count).for_each(|index| filter.insert(present(index)));
        let row = Row::default()
            .with("hash_family", hashing.family.to_string())
            .with("hashing", if hashing.independent { "independent" } else { "double" })
            .with("key_kind", if is_counter { "counter" } else { "random" });
        sweep.probe(row, expected, |index| filter.contains(absent(index)));
        stage.advance(1);
    }
    let chart = Chart::new(title, Axis::linear("hash_family"), RATE);
    let columns = [&["hash_family", "hashing", "key_kind"][..], &Report::RATE_COLUMNS];
    sweep.report.show(chart.series(&["hashing", "key_kind"]), &columns.concat());
    sweep
        .report
        .note("Double hashing takes all probes from two hashes; independent, one for each.");
    sweep.report.note("Theory assumes ideal hashing. Another seed draws other functions.");
    Ok(sweep.report)
}

impl Probing {
    fn start(lab: &Experiment, name: &str, title: &str, default_lookups: u64) -> Result<Self> {
        if lab.direct_reads {
            let reason = format!("{name} measures filters in memory, so it has no direct reads");
            return Err(Error::invalid(reason));
        }
        let (keys, lookups) = lab.sizes(DEFAULT_KEYS, default_lookups)?;
        let mut report = lab.report(name, title, keys, lookups);
        report.forget("direct_reads");
        Ok(Self { keys, lookups, report })
    }

    /// Completes `row` with how often a filter `admits` the absent key of an index.
    fn probe(&mut self, row: Row, expected: f64, admits: impl Fn(u64) -> bool) {
        let hits = (0..self.lookups).filter(|&index| admits(index)).count() as u64;
        let rate = Estimate::of_share(hits, self.lookups);
        self.report.add(row.with("false_positives", hits).with_rate(rate, Some(expected)));
    }
}

/// The filter that a table of these keys would hold in memory, and its size there.
fn table_filter(kind: FilterKind, hashes: &[KeyHash], bits: f64) -> Result<(table::Filter, usize)> {
    let (block, parts) = FilterBlock::build(kind, None, hashes, FilterBits::exactly(bits), 0);
    let read_part = |part: usize| Ok(parts[part].clone());
    let filter = block.resize(&table::Filter::None, block.share_bytes(bits), read_part)?;
    let filter = filter.map_err(|malformed| Error::invalid(malformed.0))?;
    let bytes = filter.memory_bytes() + block.fixed_bytes();
    Ok((filter, bytes))
}
