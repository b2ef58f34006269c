//! The phrases that conclusions, notes and errors are made of.

use super::row::Row;
use super::value::Value;

/// Filters whose memory is within this factor are taken to have the same.
const EQUAL_MEMORY_FACTOR: f64 = 1.05;

/// `a`, `a and b`, or `a, b and c`.
pub fn list(items: impl IntoIterator<Item = String>) -> String {
    let mut items: Vec<_> = items.into_iter().collect();
    let last = items.pop().unwrap_or_default();
    if items.is_empty() {
        return last;
    }
    format!("{} and {last}", items.join(", "))
}

/// `1,000`.
pub fn count(number: u64) -> String {
    Value::Count(number).to_string()
}

/// `1 key` or `1,000 keys`.
pub fn counted(number: u64, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", count(number))
}

/// `900 with no filter, 12 with bloom and 2 with ribbon`, the highest first.
pub fn by_filter(rows: &[&Row], field: &str) -> String {
    let rows = highest_first(rows, field);
    list(rows.iter().map(|row| with_filter(row, field)))
}

/// `from 48 to 13 with bloom and from 7 to 2 with ribbon`. The rows pair up in their order.
pub fn changes(before: &[&Row], after: &[&Row], field: &str) -> String {
    let pairs = before.iter().zip(after);
    list(pairs.map(|(from, to)| format!("from {} to {}", from.get(field), with_filter(to, field))))
}

/// The end of a sentence that compares filters: the memory that they had, each by name if it
/// was not the same.
pub fn memory(rows: &[&Row]) -> String {
    const BITS: &str = "memory_bits_per_key";

    let mut filtered = highest_first(rows, BITS);
    filtered.retain(|row| row.number(BITS) > 0.0);
    if filtered.is_empty() {
        return String::new();
    }

    let most = filtered[0].number(BITS);
    let least = filtered[filtered.len() - 1].number(BITS);
    if most <= least * EQUAL_MEMORY_FACTOR {
        return format!(", at about {:.0} bits per key", most.midpoint(least));
    }

    let each =
        filtered.iter().map(|row| format!("{:.1} for {}", row.number(BITS), row.get("filter")));
    format!(", but not at equal memory: the bits per key were {}", list(each))
}

/// `12 with bloom`.
fn with_filter(row: &Row, field: &str) -> String {
    let name = row.get("filter").to_string();
    let filter = if name == "none" { "no filter" } else { &name };
    format!("{} with {filter}", row.get(field))
}

fn highest_first<'a>(rows: &[&'a Row], field: &str) -> Vec<&'a Row> {
    let mut rows = rows.to_vec();
    rows.sort_by(|a, b| b.number(field).total_cmp(&a.number(field)));
    rows
}
