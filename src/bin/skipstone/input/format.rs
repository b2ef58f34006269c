//! The file formats, and how to tell which one a file has.

use std::fmt;
use std::path::Path;

use clap::ValueEnum;
use skipstone::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// Room on a line for what surrounds a key and a value.
const SLACK_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// One key a line, and no values
    Lines,
    /// Comma-separated columns under a header
    Csv,
    /// Tab-separated columns under a header
    Tsv,
    /// One JSON object a line
    Jsonl,
    /// The text of RocksDB's `ldb dump --hex`
    Ldb,
}

impl Format {
    pub fn of_extension(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "csv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            "jsonl" | "ndjson" | "json" => Some(Self::Jsonl),
            "ldb" => Some(Self::Ldb),
            _ => None,
        }
    }

    /// Knows what `export` and `ldb` write, so that a dump is not taken for a list of keys.
    pub(super) fn of_start(start: &[u8], has_columns: bool) -> Self {
        let start = String::from_utf8_lossy(start).to_ascii_lowercase();
        let line = start.trim_start().split(['\n', '\r']).next().unwrap_or_default();
        let cells = line.split([',', ';', '\t']).map(|cell| cell.trim_matches([' ', '"']));
        let names_key = line.contains("\"key\"") || line.contains("\"key_hex\"");
        if line.starts_with('{') && (has_columns || names_key) {
            Self::Jsonl
        } else if has_columns || cells.eq(["key", "value"]) {
            Self::Csv
        } else if line.starts_with("0x") && line.contains(" ==> 0x") || line == "keys in range: 0" {
            Self::Ldb
        } else {
            Self::Lines
        }
    }

    /// The longest line, or row of several lines, that is read.
    pub fn max_line_bytes(self) -> usize {
        match self {
            Self::Lines => MAX_KEY_BYTES + SLACK_BYTES,
            Self::Csv | Self::Tsv => 16 << 20,
            Self::Jsonl | Self::Ldb => 2 * (MAX_KEY_BYTES + MAX_VALUE_BYTES) + SLACK_BYTES,
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_ascii_lowercase())
    }
}
