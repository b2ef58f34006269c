//! The file formats.

use std::fmt;
use std::path::Path;

use clap::ValueEnum;
use skipstone::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// The advice that ends a message if the format may have been guessed wrong.
pub const IF_LINES: &str = "if each whole line is a key, pass --format lines";

/// Room on a line for what surrounds a key and a value.
const SLACK_BYTES: usize = 64 << 10;

/// A format that is read by `import` and written by `export`.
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
    /// The format that a file's name suggests.
    pub fn of_extension(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_str()?.to_ascii_lowercase();
        match extension.as_str() {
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
            // In hex, each byte takes two.
            Self::Jsonl | Self::Ldb => 2 * (MAX_KEY_BYTES + MAX_VALUE_BYTES) + SLACK_BYTES,
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self {
            Self::Lines => "lines",
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Jsonl => "jsonl",
            Self::Ldb => "ldb",
        };
        f.write_str(name)
    }
}
