//! The file formats.

use std::fmt;
use std::path::Path;

use clap::ValueEnum;
use skipstone::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// The way out of any wrong guess.
pub(super) const IF_LINES: &str = "if each whole line is a key, pass --format lines";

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
    /// One JSON object a line; in input, also arrays and indented objects
    #[value(alias = "json")]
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
