//! How keys and values are written in arguments and results: as text, or as hex.

use std::ffi::OsStr;

use anyhow::{Context, Result, ensure};
use skipstone::MAX_KEY_BYTES;

use crate::output::{count, escape, hex};

/// The flag `--hex`.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Notation {
    /// Keys and values are in hex, in arguments and in results
    #[arg(long)]
    pub hex: bool,
}

impl Notation {
    /// The bytes that the argument called `name` stands for.
    pub fn parse(&self, name: &str, argument: &OsStr) -> Result<Vec<u8>> {
        let text = argument.as_encoded_bytes();
        if !self.hex {
            return Ok(text.to_vec());
        }

        let mut bytes = Vec::new();
        hex::decode_into(text, &mut bytes).with_context(|| format!("invalid {name}"))?;
        Ok(bytes)
    }

    /// Parses a key and checks its size, so that a refused key does not open or create a store.
    pub fn parse_key(&self, argument: &OsStr) -> Result<Vec<u8>> {
        let key = self.parse("key", argument)?;
        ensure!(
            key.len() <= MAX_KEY_BYTES,
            "a key of {} bytes is over the limit of {} bytes",
            count(key.len() as u64),
            count(MAX_KEY_BYTES as u64)
        );
        Ok(key)
    }

    /// Appends `bytes` in a form that stays on one line and cannot act on a terminal.
    pub fn append(&self, bytes: &[u8], line: &mut Vec<u8>) {
        if self.hex {
            hex::encode_into(bytes, line);
        } else {
            line.extend_from_slice(escape(bytes).as_bytes());
        }
    }

    /// What [`Self::append`] writes, as a string.
    pub fn to_text(&self, bytes: &[u8]) -> String {
        let mut text = Vec::new();
        self.append(bytes, &mut text);
        String::from_utf8_lossy(&text).into()
    }
}
