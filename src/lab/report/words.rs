//! The phrases that conclusions are made of.

use super::row::{Row, Value};

/// Filters whose memory is within this factor are taken to have the same.
const EVEN_MEMORY: f64 = 1.05;

/// `a`, `a and b`, or `a, b and c`.
pub fn list(items: impl IntoIterator<Item = String>) -> String {
    let items: Vec<_> = items.into_iter().collect();
    match items.split_last() {
        Some((last, others @ [_, ..])) => format!("{} and {last}", others.join(", ")),
        _ => items.concat(),
    }
}

/// `1 key` or `1,000 keys`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", Value::Count(count), if count == 1 { "" } else { "s" })
}

/// `900 with no filter, 12 with bloom and 2 with ribbon`, the highest first.
pub fn by_filter(rows: &[&Row], field: &str) -> String {
    list(highest_first(rows, field).iter().map(|row| with_filter(row, field)))
}

/// `from 48 to 13 with bloom and from 7 to 2 with ribbon`. The rows pair up in their order.
pub fn changes(before: &[&Row], after: &[&Row], field: &str) -> String {
    let change = |(from, to): (&&Row, &&Row)| {
        format!("from {} to {}", from.get(field), with_filter(to, field))
    };
    list(before.iter().zip(after).map(change))
}

/// The end of a sentence that compares filters: the memory that they had, each by name if it
/// was not the same.
pub fn memory(rows: &[&Row]) -> String {
    const BITS: &str = "memory_bits_per_key";
    let filtered: Vec<_> = rows.iter().copied().filter(|row| row.number(BITS) > 0.0).collect();
    let sorted = highest_first(&filtered, BITS);
    let (Some(most), Some(least)) = (sorted.first(), sorted.last()) else { return String::new() };
    let [most, least] = [most, least].map(|row| row.number(BITS));
    if most <= least * EVEN_MEMORY {
        return format!(", at about {:.0} bits per key", most.midpoint(least));
    }
    let each =
        sorted.iter().map(|row| format!("{:.1} for {}", row.number(BITS), row.get("filter")));
    format!(", but not at equal memory: the bits per key were {}", list(each))
}

fn with_filter(row: &Row, field: &str) -> String {
    let filter = row.get("filter").to_string();
    format!("{} with {}", row.get(field), if filter == "none" { "no filter" } else { &filter })
}

fn highest_first<'a>(rows: &[&'a Row], field: &str) -> Vec<&'a Row> {
    let mut rows = rows.to_vec();
    rows.sort_by(|a, b| b.number(field).total_cmp(&a.number(field)));
    rows
}
