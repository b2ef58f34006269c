//! The names of fields that go together, and the headings that people see for them.

/// The measured false-positive rate.
pub const RATE: &str = "false_positive_rate";

/// That rate and its [`EstimateFields`], as the columns of a table.
pub const RATE_COLUMNS: [&str; 4] =
    [RATE, "false_positive_rate_low", "false_positive_rate_high", "expected_false_positive_rate"];

/// The fields that go with a measured figure.
pub struct EstimateFields {
    /// The two ends of its confidence interval.
    pub low: String,
    pub high: String,
    /// What theory expects.
    pub expected: String,
}

impl EstimateFields {
    pub fn of(field: &str) -> Self {
        Self {
            low: format!("{field}_low"),
            high: format!("{field}_high"),
            expected: format!("expected_{field}"),
        }
    }
}

/// What stands above a field's column.
pub fn heading(field: &str) -> String {
    let heading = match field {
        "share_avoided" => "avoided",
        "net_reads_avoided" => "net avoided",
        "filter_move_reads" => "move reads",
        "device_read_bytes" => "device bytes",
        "memory_bits_per_key" => "bits in memory",
        "false_positive_rate" => "false-positive rate",
        "reads_per_1000_lookups" => "reads per 1,000 lookups",
        "operations_per_second" => "ops per second",
        "reads_per_operation" => "reads per op",
        "reads_per_1000_scans" => "reads per 1,000 scans",
        "empty_share" => "empty",
        "false_positive_cache" => "remembering",
        "false_positive_cache_hits" => "remembered",
        "range_filter_skips" => "range skips",
        "ns_per_operation" => "ns per op",
        "p50_ns" => "p50 ns",
        "p99_ns" => "p99 ns",
        "p999_ns" => "p99.9 ns",
        _ if field.ends_with("_low") => "95% from",
        _ if field.ends_with("_high") => "to",
        _ if field.starts_with("expected_") => "theory",
        _ => return field.replace('_', " "),
    };
    heading.into()
}
