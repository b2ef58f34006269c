//! `skipstone filter plan`

use anyhow::Result;
use serde::Serialize;
use skipstone::filter::{self, Kind, Sizing};

use super::args::SizeArgs;
use crate::answer::Answer;
use crate::output::{self, TextTable, byte_size, count, parse_count, percent};

/// The bits that a column of a large Ribbon filter takes for each key.
const RIBBON_COLUMN_BITS: f64 = 1.025;
/// Ribbon columns come in blocks of 128 bits, and have at least two.
const RIBBON_MIN_COLUMN_BITS: f64 = 256.0;
const RIBBON_MAX_COLUMNS: f64 = 32.0;

const BITS_PER_COUNTER: u64 = 4;

/// Work out a filter's size, hashes and false-positive rate
///
/// The first row is the classic Bloom filter. The others show what each other kind needs for the
/// same rate. Ribbon filters exist only inside a store, and their row is an estimate.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone filter plan --keys 1,000,000 --fpr 1%\n  \
    skipstone filter plan --keys 1e9 --bits 8e9 --json")]
pub struct Plan {
    /// The number of keys, such as 1e9, 256M or 1,000,000
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keys: u64,
    #[command(flatten)]
    size: SizeArgs,
    /// Print JSON, with rates as fractions
    #[arg(long)]
    json: bool,
}

/// The fields' names are those of the JSON.
#[derive(Serialize)]
struct PlanReport {
    keys: u64,
    #[serde(flatten)]
    classic: KindReport,
    other_kinds: Vec<KindReport>,
}

/// What one kind of filter needs.
#[derive(Serialize)]
struct KindReport {
    kind: String,
    /// Bits of memory, so a counting filter has four for each counter.
    bits: u64,
    bits_per_key: f64,
    hashes: Option<u32>,
    false_positive_rate: f64,
    memory_bytes: u64,
}

impl Plan {
    pub fn run(self) -> Result<Answer> {
        let report = self.report()?;
        if self.json {
            output::print_json(&report)?;
        } else {
            output::print(report.table())?;
        }
        Ok(Answer::Yes)
    }

    fn report(&self) -> Result<PlanReport> {
        let sizing = self.size.sizing(self.keys);
        let classic = self.describe(Kind::Classic, sizing.plan(Kind::Classic)?);
        let rate = self.size.fpr.unwrap_or(classic.false_positive_rate);

        // A kind that cannot reach the rate has no row.
        let mut other_kinds = Vec::new();
        if let Ok(bloom) = Sizing::false_positive_rate(self.keys, rate).plan(Kind::Bloom) {
            other_kinds.push(self.describe(Kind::Bloom, bloom));
        }
        other_kinds.push(self.describe(Kind::Counting, sizing.plan(Kind::Counting)?));
        if let Some(ribbon) = self.estimate_ribbon(rate) {
            other_kinds.push(ribbon);
        }

        Ok(PlanReport { keys: self.keys, classic, other_kinds })
    }

    fn describe(&self, kind: Kind, plan: filter::Plan) -> KindReport {
        let bits = if kind == Kind::Counting { plan.bits * BITS_PER_COUNTER } else { plan.bits };
        KindReport {
            kind: kind.to_string(),
            bits,
            bits_per_key: self.per_key(bits),
            hashes: Some(plan.probes),
            false_positive_rate: plan.false_positive_rate,
            memory_bytes: plan.memory_bytes,
        }
    }

    /// Each whole column halves the rate, and part of one halves it for that part of the keys.
    fn estimate_ribbon(&self, rate: f64) -> Option<KindReport> {
        let whole_columns = (-rate.log2()).floor();
        let partial_column = 2.0 * (1.0 - rate * whole_columns.exp2());
        let columns = whole_columns + partial_column;

        let can_reach_rate = columns > 0.0 && columns <= RIBBON_MAX_COLUMNS;
        if !can_reach_rate {
            return None;
        }

        let column_bits = (self.keys as f64 * RIBBON_COLUMN_BITS).max(RIBBON_MIN_COLUMN_BITS);
        let bits = (columns * column_bits).ceil() as u64;
        Some(KindReport {
            kind: "ribbon".into(),
            bits,
            bits_per_key: self.per_key(bits),
            hashes: None,
            false_positive_rate: rate,
            memory_bytes: bits.div_ceil(8),
        })
    }

    fn per_key(&self, bits: u64) -> f64 {
        bits as f64 / self.keys.max(1) as f64
    }
}

impl PlanReport {
    fn table(&self) -> TextTable {
        let header = ["kind", "bits", "bits per key", "hashes", "false-positive rate", "memory"];
        let mut table = TextTable::new(header);
        self.classic.add_row(&mut table);
        for kind in &self.other_kinds {
            kind.add_row(&mut table);
        }
        table
    }
}

impl KindReport {
    fn add_row(&self, table: &mut TextTable) {
        let hashes = match self.hashes {
            Some(hashes) => hashes.to_string(),
            None => "-".into(),
        };
        table.row([
            self.kind.clone(),
            count(self.bits),
            format!("{:.2}", self.bits_per_key),
            hashes,
            percent(self.false_positive_rate),
            byte_size(self.memory_bytes),
        ]);
    }
}
