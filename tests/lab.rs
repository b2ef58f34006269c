//! The lab's workloads and experiments, called from Rust.
#![cfg(feature = "lab")]

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::sync::{Arc, Mutex};

use skipstone::filter::CustomFilter;
use skipstone::lab::{Chooser, Experiment, Keys, Report, Sweep, Workload, fill_value, is_value};
use skipstone::lab::{Operation, parse_filter};
use skipstone::{Error, FilterPolicy, PrefixRule, Result};

/// Runs an experiment, and checks that it leaves nothing behind, and that its text leads with
/// a conclusion and fits a terminal.
fn run(experiment: impl FnOnce(&Path) -> Result<Report>) -> Report {
    let scratch = tempfile::tempdir().unwrap();
    let report = experiment(scratch.path()).unwrap();
    assert!(scratch.path().read_dir().unwrap().next().is_none(), "the stores are removed");

    let text = report.to_string();
    assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
    assert!(text.replace('\n', " ").starts_with(report.conclusion()), "{text}");
    assert!(report.conclusion().ends_with('.'), "{text}");
    assert!(!text.contains("NaN"), "{text}");
    report
}

fn sweep(sweep: Sweep, keys: u64, lookups: u64) -> Report {
    run(|scratch| Experiment::default().keys(keys).lookups(lookups).sweep(scratch, sweep))
}

fn json(report: &Report) -> serde_json::Value {
    serde_json::from_str(&report.to_json()).unwrap()
}

/// The names of the filters that a report compares.
fn filters(report: &Report) -> Vec<String> {
    let runs = json(report)["runs"].as_array().unwrap().clone();
    let mut names: Vec<_> = runs.iter().map(|run| run["filter"].as_str().unwrap().into()).collect();
    names.dedup();
    names
}

/// Twice the 95% interval, so that no row of dozens misses by chance.
#[track_caller]
fn assert_near_theory(report: &Report, field: &str) {
    let measured = report.numbers(field);
    let low = report.numbers(&format!("{field}_low"));
    let high = report.numbers(&format!("{field}_high"));
    let theory = report.numbers(&format!("expected_{field}"));

    assert!(!measured.is_empty());
    for row in 0..measured.len() {
        let allowed = high[row] - low[row] + 0.02 * theory[row];
        let error = (measured[row] - theory[row]).abs();
        assert!(error <= allowed, "row {row}: {measured:?} {theory:?}");
    }
}

#[test]
fn keys_are_distinct_hex_and_absent_ones_lie_among_present_ones() {
    let keys = Keys::new(3);
    let present: Vec<_> = (0..20_000).map(|index| keys.present(index)).collect();
    let absent: Vec<_> = (0..20_000).map(|index| keys.absent(index)).collect();
    let mut all = [present.as_slice(), absent.as_slice()].concat();
    assert!(all.as_flattened().iter().all(u8::is_ascii_hexdigit));
    assert_eq!(all.iter().collect::<HashSet<_>>().len(), 40_000);

    // In random order, half of the keys are above the one before.
    let about_half = 19_500..20_500;
    let ascents = all.windows(2).filter(|pair| pair[0] < pair[1]).count();
    assert!(about_half.contains(&ascents), "{ascents}");

    // Sorted, half of the keys follow one of the other kind.
    all.sort();
    let present: HashSet<_> = present.into_iter().collect();
    let is_mixed = |pair: &&[[u8; 16]]| present.contains(&pair[0]) != present.contains(&pair[1]);
    let mixed_pairs = all.windows(2).filter(is_mixed).count();
    assert!(about_half.contains(&mixed_pairs), "{mixed_pairs}");

    assert_ne!(keys.present(0), Keys::new(4).present(0));
}

#[test]
fn values_do_not_compress_and_show_any_changed_byte() {
    let mut value = [0; 1001];
    fill_value("key", &mut value);
    assert!(lz4_flex::block::compress_into(&value, &mut [0; 2000]).unwrap() >= value.len());
    assert!(is_value("key", value));
    assert!(!is_value("kez", value));

    for at in 0..value.len() {
        let mut changed = value;
        changed[at] ^= 1;
        assert!(!is_value("key", changed));
    }
}

#[test]
fn zipfian_choices_follow_the_law_and_reach_every_number() {
    let mut counts = HashMap::new();
    for number in Chooser::zipfian(100, 1).unwrap().take(200_000) {
        *counts.entry(number).or_insert(0.0) += 1.0;
    }
    assert_eq!(counts.len(), 100);
    assert!((0..100).all(|number| counts.contains_key(&number)));

    let mut counts: Vec<(u64, f64)> = counts.into_iter().collect();
    counts.sort_by(|a, b| b.1.total_cmp(&a.1));
    let weight = |rank: usize| (rank as f64).powf(-0.99);
    let total: f64 = (1..=100).map(weight).sum();
    for rank in 1..=5 {
        let measured = counts[rank - 1].1 / 200_000.0;
        let expected = weight(rank) / total;
        assert!((measured / expected - 1.0).abs() < 0.04, "rank {rank}");
    }
    assert!(counts[0].0.abs_diff(counts[1].0) > 10, "the popular numbers are scattered");
}

#[test]
fn the_scrambled_zipfian_has_the_popular_numbers_and_the_long_tail_of_ycsb() {
    let mut counts = vec![0.0; 1_000];
    for number in Chooser::scrambled_zipfian(1_000, 1).unwrap().take(300_000) {
        counts[number as usize] += 1.0 / 300_000.0;
    }
    // FNV-1a takes the first two ranks to 6284781860667377211 and 8517097267634966620.
    let first = 1.0 / 26.469;
    for (number, share) in [(211, first), (620, first / 2f64.powf(0.99))] {
        assert!((counts[number] - share - 0.0007_f64).abs() < 0.0015, "{}", counts[number]);
    }
    assert!(counts.iter().all(|&share| share > 0.0003), "the tail reaches every number");
}

#[test]
fn a_hot_range_gets_its_share_and_the_rest_goes_to_both_sides() {
    let chosen: Vec<_> = Chooser::hot_range(1000, 0.4..0.5, 0.9, 1).unwrap().take(50_000).collect();
    let within = |range: std::ops::Range<u64>| chosen.iter().filter(|&n| range.contains(n)).count();
    assert!(within(400..500).abs_diff(45_000) < 300);
    assert!(within(500..1000).abs_diff(2_778) < 200);
    assert_eq!(within(0..1000), chosen.len());
}

#[test]
fn choosers_refuse_what_cannot_be_chosen_from() {
    let hot = |range, share| Chooser::hot_range(100, range, share, 1);
    let empty = [Chooser::uniform(0, 1), Chooser::zipfian(0, 1), hot(0.5..0.5, 0.9)];
    let absurd = [hot(0.0..1.0, 0.9), hot(0.0..2.0, 0.9), hot(0.0..0.1, f64::NAN)];
    for refused in empty.into_iter().chain(absurd) {
        assert!(matches!(refused, Err(Error::InvalidInput { .. })));
    }
}

#[test]
fn the_same_seed_gives_the_same_counts_and_another_seed_others() {
    let experiment = Experiment::default().keys(3_000).lookups(10_000);
    let counts_with = |seed| {
        let report = run(|scratch| experiment.clone().seed(seed).bench(scratch));
        report.numbers("net_reads_avoided")
    };

    let first = counts_with(1);
    assert_eq!(first, counts_with(1));
    assert_ne!(first, counts_with(2));
}

#[test]
fn progress_runs_from_nothing_to_all_in_each_stage() {
    let told = Arc::new(Mutex::new(Vec::new()));
    let record = told.clone();
    let experiment = Experiment::default()
        .on_progress(move |_, done, steps| record.lock().unwrap().push((done, steps)));
    run(|scratch| experiment.keys(50).lookups(9_000).bench(scratch));
    let told = told.lock().unwrap();
    let stages: Vec<_> = told.chunk_by(|_, next| next.0 > 0).collect();
    assert_eq!(stages.len(), 8, "a build and lookups for each of four rows");
    assert!(stages.iter().all(|stage| stage.last().is_some_and(|(done, steps)| done == steps)));
}

#[test]
fn each_filter_follows_its_theory_above_the_lower_bound() {
    let report = sweep(Sweep::Bits, 20_000, 30_000);
    assert_near_theory(&report, "false_positive_rate");

    let theory = report.numbers("expected_false_positive_rate");
    let bounds = report.numbers("lower_bound");
    assert_eq!(theory.len(), 27);
    assert!(theory.iter().zip(bounds).all(|(rate, bound)| *rate > bound));
}

#[test]
fn the_rate_is_least_near_the_best_number_of_probes() {
    let report = sweep(Sweep::Probes, 10_000, 40_000);
    assert_near_theory(&report, "false_positive_rate");
    let rates = report.numbers("false_positive_rate");
    let best = (1..=16).min_by(|&a, &b| rates[a - 1].total_cmp(&rates[b - 1])).unwrap();
    assert!((5..=9).contains(&best), "{best}");
}

#[test]
fn murmur3_meets_theory_on_random_keys_and_on_counters() {
    let rates = sweep(Sweep::Hash, 5_000, 30_000).numbers("false_positive_rate");
    assert_eq!(rates.len(), 16);
    assert!(rates[..4].iter().all(|rate| (0.006..0.011).contains(rate)), "{rates:?}");
}

#[test]
fn filters_leave_about_one_read_for_each_present_key() {
    let report = sweep(Sweep::Absent, 5_000, 2_000);
    assert_near_theory(&report, "reads_per_1000_lookups");
    let reads = report.numbers("reads_per_1000_lookups");
    assert_eq!(filters(&report), ["none", "bloom", "ribbon"]);

    // Each filter has six rows, from no absent keys to all.
    let unfiltered = &reads[..6];
    let bloom = &reads[6..12];
    assert!(unfiltered.iter().all(|&reads| reads > 4_000.0), "{reads:?}");
    assert!((1_000.0..1_030.0).contains(&bloom[0]), "{reads:?}");
    assert!(bloom[5] < 30.0, "{reads:?}");
}

#[test]
fn optimised_bits_waste_fewer_reads_than_equal_bits() {
    let reads = sweep(Sweep::Allocation, 60_000, 10_000).numbers("disk_reads");
    assert_eq!(reads.len(), 16);
    for rows_of_filter in reads.chunks(8) {
        let (equal, optimised) = rows_of_filter.split_at(4);
        let is_halved = |(equal, optimised): (&f64, &f64)| 2.0 * optimised < *equal;
        assert!(equal.iter().zip(optimised).all(is_halved), "{reads:?}");
    }
}

#[test]
fn ribbon_gains_from_skewed_misses_and_bloom_does_not() {
    let report = sweep(Sweep::Skew, 40_000, 50_000);
    assert_eq!(filters(&report), ["bloom", "ribbon"]);

    // Each filter has six rows, from even misses to the most skewed.
    let reads = report.numbers("disk_reads");
    let (bloom, ribbon) = reads.split_at(6);
    assert!(bloom[5] > bloom[0] / 2.0, "{bloom:?}");
    assert!(ribbon[5] < ribbon[0] / 3.0, "{ribbon:?}");

    let moves = report.numbers("filter_move_reads");
    let (bloom, ribbon) = moves.split_at(6);
    assert_eq!(bloom, [0.0; 6]);
    assert!(ribbon[5] > 0.0, "{ribbon:?}");
}

#[test]
fn a_larger_cache_and_a_skewed_workload_both_take_fewer_reads() {
    let reads = sweep(Sweep::Cache, 20_000, 3_000).numbers("disk_reads");
    assert_eq!(reads.len(), 24);
    let (uniform, zipfian) = reads.split_at(12);
    assert!(uniform.iter().step_by(2).is_sorted_by(|a, b| a > b), "{uniform:?}");
    assert!(uniform.iter().zip(zipfian).all(|(uniform, zipfian)| zipfian < uniform), "{reads:?}");
}

#[test]
fn every_ycsb_workload_runs_all_its_operations_on_several_threads() {
    let experiment = Experiment::default().keys(2_000).lookups(1_001).threads(3).absent_share(0.5);
    let report = run(|scratch| experiment.ycsb(scratch, &[]));
    assert_eq!(report.numbers("operations"), [1_001.0; 12]);

    let p50 = report.numbers("p50_ns");
    let p99 = report.numbers("p99_ns");
    let p999 = report.numbers("p999_ns");
    for row in 0..12 {
        assert!(p50[row] > 0.0, "{report}");
        assert!([p50[row], p99[row], p999[row]].is_sorted(), "{report}");
    }
}

#[test]
fn ycsb_reads_of_absent_keys_cost_nearly_nothing_with_filters() {
    let experiment = Experiment::default().keys(2_000).lookups(2_000).absent_share(1.0);
    let reads = run(|scratch| experiment.ycsb(scratch, &[Workload::C])).numbers("disk_reads");
    assert!(reads[0] > 1_000.0, "{reads:?}");
    assert!(reads[1] < reads[0] / 20.0, "{reads:?}");
}

#[test]
fn a_report_names_each_filter_as_it_is_spelt_and_fits_long_names() {
    let names = [
        "none",
        "bloom",
        "ribbon:7.5+uniform+delimiter:0x2c",
        "classic:4+prefix:3",
        "none+range",
        "bloom+every:/+range:6",
    ];
    let policies = names.map(|name| parse_filter(name, 10.0).unwrap());
    assert_eq!(policies[3], FilterPolicy::classic(4.0).prefix_rule(PrefixRule::Fixed(3)));

    // Repeats are dropped, and no filter comes first wherever it was given.
    let mut experiment = Experiment::default().keys(500).lookups(500);
    for &policy in policies[1..].iter().chain(&policies) {
        experiment = experiment.filter(policy);
    }
    assert_eq!(filters(&run(|scratch| experiment.bench(scratch))), names);
}

#[test]
fn every_experiment_takes_a_filter_a_value_size_and_a_memtable_size() {
    let experiment = Experiment::default().keys(300).lookups(200).value_bytes(7);
    let experiment = experiment.memtable_bytes(4_096).filter(FilterPolicy::classic(10.0));

    for sweep in [Sweep::Bits, Sweep::Probes, Sweep::Hash] {
        let report = run(|scratch| experiment.sweep(scratch, sweep));
        assert_eq!(filters(&report), ["classic"]);
    }

    let mut reports = vec![
        run(|scratch| experiment.bench(scratch)),
        run(|scratch| experiment.ycsb(scratch, &[Workload::A])),
    ];
    for sweep in [
        Sweep::Absent,
        Sweep::Allocation,
        Sweep::Skew,
        Sweep::Cache,
        Sweep::Repeats,
        Sweep::RangeWidth,
    ] {
        reports.push(run(|scratch| experiment.sweep(scratch, sweep)));
    }
    for report in &reports {
        assert!(filters(report).last().unwrap().starts_with("classic"));
        let parameters = &json(report)["parameters"];
        assert_eq!(parameters["value_bytes"], 7);
        assert_eq!(parameters["memtable_bytes"], 4_096);
    }
}

#[test]
fn a_store_takes_the_shape_that_its_memtable_and_values_give_it() {
    let runs = |value_bytes| {
        let experiment = Experiment::default().keys(2_000).lookups(100).memtable_bytes(100_000);
        let report = run(|scratch| experiment.value_bytes(value_bytes).bench(scratch));
        json(&report)["parameters"]["sorted_runs"].clone()
    };
    assert_eq!([runs(0), runs(110)], [1, 3]);
}

#[test]
fn few_keys_are_compared_at_equal_memory_or_the_conclusion_says_not() {
    let experiment =
        Experiment::default().keys(5_000).lookups(500).filter(FilterPolicy::bloom(10.0));
    let beside = |policy| run(|scratch| experiment.clone().filter(policy).bench(scratch));
    let report = beside(FilterPolicy::ribbon(10.0));
    let bits = report.numbers("memory_bits_per_key");
    assert!((bits[2] / bits[1] - 1.0).abs() < 0.05, "{report}");
    assert!(report.conclusion().contains("at about"), "{report}");
    assert!(beside(FilterPolicy::bloom(16.0)).conclusion().contains("not at equal memory"));
}

#[test]
fn a_trace_finds_what_a_map_finds_and_filters_spare_it_reads() {
    let keys = Keys::new(1);
    let mut map = BTreeSet::new();
    let mut found = 0;
    let mut scanned = 0;

    let report = run(|scratch| {
        let mut trace = Experiment::default().trace(scratch)?;
        for (at, index) in Chooser::uniform(4_000, 1)?.take(12_000).enumerate() {
            let key = keys.present(index);
            let end = keys.present(index + 1);
            let operation = match at % 200 {
                0 => Operation::Scan { end: Some(&end), limit: Some(5) },
                1 => Operation::Prefix { limit: None },
                2..20 => Operation::Delete,
                20..60 => Operation::Put(Some(at % 50)),
                60..80 => Operation::GetOrPut(None),
                _ => Operation::Get,
            };
            match operation {
                Operation::Scan { .. } => {
                    scanned += map.range(key..).take_while(|&&at| at < end).take(5).count();
                }
                Operation::Prefix { .. } => scanned += usize::from(map.contains(&key)),
                Operation::Delete => {
                    map.remove(&key);
                }
                Operation::Put(_) => {
                    map.insert(key);
                }
                Operation::GetOrPut(_) => found += u32::from(!map.insert(key)),
                _ => found += u32::from(map.contains(&key)),
            }
            trace.push(key, operation)?;
        }
        trace.finish()
    });
    assert_eq!(report.numbers("keys_found"), [f64::from(found); 4]);
    assert_eq!(json(&report)["parameters"]["entries_scanned"], scanned);
    let reads = report.numbers("disk_reads");
    assert!(reads[1..].iter().all(|&filtered| filtered < reads[0] / 2.0), "{report}");
}

#[test]
fn a_trace_that_reads_no_table_says_why() {
    for (operations, reason) in [
        (&[Operation::Put(None)][..], "only writes"),
        (&[Operation::Get], "start empty"),
        (&[Operation::Put(None), Operation::Get], "fitted in the memtable"),
    ] {
        let report = run(|scratch| {
            let mut trace = Experiment::default().trace(scratch)?;
            for &operation in operations {
                trace.push("key", operation)?;
            }
            trace.finish()
        });
        assert!(report.conclusion().contains(reason), "{report}");
    }
}

#[test]
fn a_repeated_false_positive_is_paid_for_once_if_it_is_remembered() {
    let report = sweep(Sweep::Repeats, 10_000, 40_000);
    assert_near_theory(&report, "reads_per_1000_lookups");

    let reads = report.numbers("disk_reads");
    let false_positives = report.numbers("false_positives");
    let remembered = report.numbers("false_positive_cache_hits");
    for row in 0..12 {
        assert_eq!(reads[row] + remembered[row], false_positives[row], "{report}");
    }

    // Six rows without the cache are followed by the same six with it.
    assert_eq!(remembered[..6], [0.0; 6], "{report}");
    let (without, with) = reads.split_at(6);
    assert!(with[3] < without[3] / 20.0, "{report}");
}

#[test]
fn a_range_filter_spares_narrow_scans_their_reads_and_wide_ones_none() {
    let report = sweep(Sweep::RangeWidth, 20_000, 1_500);
    assert_eq!(filters(&report), ["bloom", "bloom+range"]);
    assert_near_theory(&report, "reads_per_1000_scans");
    let reads = report.numbers("disk_reads");

    // Each filter has seven rows, from the narrowest range to the widest.
    let (without, with) = reads.split_at(7);
    assert!(with[0] < without[0] / 50.0, "{report}");
    assert!(with[6] > without[6] * 0.7, "{report}");
}

/// Remembers which first `.0` bytes occur. With none, it denies every key.
struct Starts(usize);

impl CustomFilter for Starts {
    fn name(&self) -> &str {
        "starts"
    }

    fn build(&self, keys: &[&[u8]], _: f64) -> Vec<u8> {
        keys.iter().flat_map(|key| &key[..self.0]).copied().collect()
    }

    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
        self.0 > 0 && filter.chunks(self.0).any(|start| key.starts_with(start))
    }
}

#[test]
fn a_filter_of_your_own_is_measured_like_ours_and_a_faulty_one_is_refused() {
    let few = Experiment::default().keys(300).lookups(300);
    let policy = FilterPolicy::custom(&Starts(4), 10.0);
    let experiment = few.clone().filter(policy);
    let bench = run(|scratch| experiment.bench(scratch));
    assert_eq!(filters(&bench), ["none", "starts"]);
    assert!(bench.numbers("share_avoided")[1] > 0.98, "{bench}");
    let bits = run(|scratch| experiment.sweep(scratch, Sweep::Bits));
    assert_eq!(bits.numbers("memory_bits_per_key"), [32.0; 9]);

    let store = tempfile::tempdir().unwrap();
    let db = skipstone::Options::default().filter(policy).open(&store).unwrap();
    db.put("aaaa", "").unwrap();
    db.put("zzzz", "").unwrap();
    db.flush().unwrap();
    let reads = |lab: &Experiment| lab.replay(&store, &["mmmm"]).unwrap().numbers("disk_reads");
    assert_eq!(reads(&experiment), [1.0, 0.0], "with its code, the filter spares the read");
    assert_eq!(reads(&few), [1.0, 1.0], "without it, the filter is not asked");

    let faulty = few.filter(FilterPolicy::custom(&Starts(0), 10.0));
    for refused in [faulty.bench(&store), faulty.sweep(&store, Sweep::Bits)] {
        assert!(refused.unwrap_err().to_string().contains("one of its"));
    }
}
