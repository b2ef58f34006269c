//! Sets keys aside while they are counted.
//!
//! A filter's size depends on the number of its keys, and a pipe cannot be read twice.

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use anyhow::{Context, Result};
use skipstone::filter::Filter;
use tempfile::SpooledTempFile;

/// Beyond this, the keys go to a temporary file.
const MEMORY_BYTES: usize = 16 << 20;

const FAILED: &str = "cannot hold the keys in a temporary file; --keys N needs none";

/// Keys in the order in which they came, each after its length in two bytes.
pub struct KeySpool {
    writer: BufWriter<SpooledTempFile>,
    keys: u64,
}

impl KeySpool {
    pub fn new() -> Self {
        Self { writer: BufWriter::new(tempfile::spooled_tempfile(MEMORY_BYTES)), keys: 0 }
    }

    pub fn push(&mut self, key: &[u8]) -> Result<()> {
        let length = u16::try_from(key.len())?;
        self.writer.write_all(&length.to_le_bytes()).context(FAILED)?;
        self.writer.write_all(key).context(FAILED)?;
        self.keys += 1;
        Ok(())
    }

    /// Inserts every key into `filter`.
    pub fn insert_into(self, filter: &mut Filter) -> Result<()> {
        self.read_back(filter).context(FAILED)
    }

    fn read_back(self, filter: &mut Filter) -> io::Result<()> {
        let mut file = self.writer.into_inner()?;
        file.rewind()?;

        let mut reader = BufReader::new(file);
        let mut key = Vec::new();
        for _ in 0..self.keys {
            let mut length = [0; 2];
            reader.read_exact(&mut length)?;
            key.resize(u16::from_le_bytes(length).into(), 0);
            reader.read_exact(&mut key)?;
            filter.insert(&key);
        }
        Ok(())
    }
}
