//! `skipstone filter plan`

use anyhow::Result;
use serde::Serialize;
use skipstone::filter::{Kind, Plan, Sizing};

use super::args::SizeArgs;
use crate::answer::Answer;
use crate::output::percent;
use crate::output::{self, TextTable, byte_size, count, parse_count};

/// The bits that a column of a large Ribbon filter takes for each key.
const RIBBON_COLUMN_BITS: f64 = 1.025;
/// Ribbon columns come in blocks of 128 bits, and have at least two.
const RIBBON_MIN_COLUMN_BITS: f64 = 256.0;
const RIBBON_MAX_COLUMNS: f64 = 32.0;

/// Work out a filter's size, hashes and false-positive rate
///
/// The first row is the classic Bloom filter. The others show what each other kind needs for the
/// same rate. Ribbon filters exist only inside a store, and their row is an estimate.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone filter plan --keys 1,000,000 --fpr 1%\n  \
    skipstone filter plan --keys 1e9 --bits 8e9 --json")]
pub struct Args {
    /// The number of keys, such as 1e9, 256M or 1,000,000
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keys: u64,
    #[command(flatten)]
    size: SizeArgs,
    /// Print JSON, with rates as fractions
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    keys: u64,
    #[serde(flatten)]
    classic: Row,
    other_kinds: Vec<Row>,
}

/// `bits` are bits of memory, so a counting filter has four for each counter.
#[derive(Serialize)]
struct Row {
    kind: String,
    bits: u64,
    bits_per_key: f64,
    hashes: Option<u32>,
    false_positive_rate: f64,
    memory_bytes: u64,
}

impl Args {
    pub fn run(self) -> Result<Answer> {
        let sizing = self.size.sizing(self.keys);
        let classic = self.row(Kind::Classic, sizing.plan(Kind::Classic)?);
        let rate = self.size.fpr.unwrap_or(classic.false_positive_rate);
        // A kind that cannot reach the rate has no row.
        let bloom = Sizing::false_positive_rate(self.keys, rate).plan(Kind::Bloom).ok();
        let other_kinds = [
            bloom.map(|plan| self.row(Kind::Bloom, plan)),
            Some(self.row(Kind::Counting, sizing.plan(Kind::Counting)?)),
            self.ribbon_row(rate),
        ];
        let other_kinds = other_kinds.into_iter().flatten().collect();
        let report = Report { keys: self.keys, classic, other_kinds };
        if self.json { output::print_json(&report) } else { output::print(report.table()) }?;
        Ok(Answer::Yes)
    }

    fn row(&self, kind: Kind, plan: Plan) -> Row {
        let bits = plan.bits * if kind == Kind::Counting { 4 } else { 1 };
        Row {
            kind: kind.to_string(),
            bits,
            bits_per_key: self.per_key(bits),
            hashes: Some(plan.probes),
            false_positive_rate: plan.false_positive_rate,
            memory_bytes: plan.memory_bytes,
        }
    }

    /// Each whole column halves the rate, and part of one halves it for that part of the keys.
    fn ribbon_row(&self, rate: f64) -> Option<Row> {
        let whole = (-rate.log2()).floor();
        let columns = whole + 2.0 * (1.0 - rate * whole.exp2());
        let column_bits = (self.keys as f64 * RIBBON_COLUMN_BITS).max(RIBBON_MIN_COLUMN_BITS);
        let bits = (columns * column_bits).ceil() as u64;
        (columns > 0.0 && columns <= RIBBON_MAX_COLUMNS).then(|| Row {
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

impl Report {
    fn table(&self) -> TextTable {
        let mut table = TextTable::new([
            "kind",
            "bits",
            "bits per key",
            "hashes",
            "false-positive rate",
            "memory",
        ]);
        for row in [&self.classic].into_iter().chain(&self.other_kinds) {
            table.row([
                row.kind.clone(),
                count(row.bits),
                format!("{:.2}", row.bits_per_key),
                row.hashes.map_or("-".into(), |hashes| hashes.to_string()),
                percent(row.false_positive_rate),
                byte_size(row.memory_bytes),
            ]);
        }
        table
    }
}
