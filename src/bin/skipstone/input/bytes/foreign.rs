//! Files and directories that hold no text: what each is, and how to bring its keys in.
//!
//! In the names here, "RocksDB" includes LevelDB, whose files are much the same.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Result, bail};

use super::peeked::Peeked;

/// The last eight bytes of a LevelDB table.
const LEVELDB_MAGIC: u64 = 0xdb47_7524_8b80_fb57;

/// The last eight bytes of RocksDB's own tables: block-based, plain (two) and cuckoo.
const ROCKSDB_MAGICS: [u64; 4] =
    [0x88e2_41b7_85f4_cff7, 0x8242_2296_63bf_9564, 0x4f34_18eb_7a8f_13b8, 0x9267_89d0_c5f1_7873];

const SKIPSTONE_TABLE_MAGIC: &[u8] = b"SKIP.SST";

/// This much of a file's end holds the magic number of any of those tables.
const TAIL_BYTES: usize = 16;

const TABLE: &str = "a LevelDB or RocksDB table";
const TABLE_ADVICE: &str = "`skipstone import DIR THEIR_DIR` brings in the store that it belongs \
    to; if it stands alone, `ldb --db=THEIR_DIR --create_if_missing ingest_extern_sst FILE` makes \
    a store of it";

/// Bytes near a file's start that tell its kind.
struct Signature {
    offset: usize,
    magic: &'static [u8],
    /// What follows "this is" in the error.
    description: &'static str,
}

const SIGNATURES: &[Signature] = &[
    Signature {
        offset: 0,
        magic: b"PK\x03\x04",
        description: "a zip archive or a workbook; unpack it, or save it as CSV",
    },
    Signature {
        offset: 0,
        magic: b"\xd0\xcf\x11\xe0\xa1\xb1",
        description: "an Office document; save it as CSV",
    },
    Signature { offset: 0, magic: b"\xfd7zXZ\0", description: "an xz file; pipe it through xzcat" },
    Signature { offset: 4, magic: b"1AY&SY", description: "a bzip2 file; pipe it through bzcat" },
    Signature {
        offset: 0,
        magic: b"\x04\x22\x4d\x18",
        description: "an LZ4 file; pipe it through lz4cat",
    },
    Signature { offset: 0, magic: b"7z\xbc\xaf\x27\x1c", description: "a 7z archive; unpack it" },
    Signature { offset: 257, magic: b"ustar\0", description: "a tar archive; unpack it" },
    Signature { offset: 257, magic: b"ustar  \0", description: "a tar archive; unpack it" },
    Signature {
        offset: 0,
        magic: b"SQLite format 3\0",
        description: "an SQLite database; pipe in `sqlite3 -csv -header FILE 'SELECT ...'`",
    },
    Signature {
        offset: 0,
        magic: b"PAR1\x15",
        description: "a Parquet file; save it as CSV or JSON",
    },
    Signature { offset: 0, magic: b"%PDF-1.", description: "a PDF document" },
    Signature {
        offset: 0,
        magic: b"SKIP.VAL\x02\0",
        description: "a Skipstone value file; `skipstone export` its store",
    },
    Signature {
        offset: 0,
        magic: b"SKIPFILT\x01\0",
        description: "a Skipstone filter, not a list of keys",
    },
];

impl Signature {
    fn matches(&self, start: &[u8]) -> bool {
        start.get(self.offset..).is_some_and(|bytes| bytes.starts_with(self.magic))
    }
}

/// Whether `dir` is a LevelDB or RocksDB store, whose file `CURRENT` names its manifest.
pub fn is_rocksdb_store(dir: &Path) -> bool {
    const MANIFEST: &[u8] = b"MANIFEST-";

    let Ok(mut current) = File::open(dir.join("CURRENT")) else {
        return false;
    };
    let mut start = [0; MANIFEST.len()];
    current.read_exact(&mut start).is_ok() && start == MANIFEST
}

/// Whether `path` is a table in LevelDB's own format.
pub fn is_leveldb_table(path: &Path) -> bool {
    read_table_magic(path) == Some(LEVELDB_MAGIC)
}

/// Fails for a LevelDB or RocksDB store, or a file of one, with the command that brings it in.
pub fn refuse_rocksdb(path: &Path) -> Result<()> {
    let name = path.display();
    if is_rocksdb_store(path) {
        bail!("{name} is a LevelDB or RocksDB store; {}", import_advice(path));
    }

    let parent = match path.parent() {
        Some(parent) if parent != Path::new("") => parent,
        _ => Path::new("."),
    };
    let is_in_store = is_rocksdb_store(parent);
    let is_table = read_table_magic(path).is_some_and(is_rocksdb_magic);

    if is_table && is_in_store {
        bail!("{name} is {TABLE}, one part of a store; {}", import_advice(parent));
    }
    if is_table {
        bail!("{name} is {TABLE}; {TABLE_ADVICE}");
    }
    if is_in_store && has_rocksdb_name(path) {
        bail!("{name} is one file of a LevelDB or RocksDB store; {}", import_advice(parent));
    }
    Ok(())
}

/// Fails for a path that is known to hold no text before any of it is read.
pub fn refuse_path(path: &Path) -> Result<()> {
    refuse_rocksdb(path)?;

    let name = path.display();
    if path.join("MANIFEST").is_file() {
        bail!("{name} is a Skipstone store; `skipstone export {name}` writes its keys to a pipe");
    }
    if !path.is_dir() {
        return Ok(());
    }
    if holds_rocksdb_manifest(path) {
        bail!("{name} is a LevelDB or RocksDB store whose file CURRENT is missing or damaged");
    }
    bail!("{name} is a directory; name the files in it")
}

/// Fails if the start of `file` shows that it holds no text.
///
/// A table's magic number is at its end. So a table that comes through a pipe fails only there,
/// when the stream that is returned has been read.
pub fn refuse_content(file: Peeked) -> Result<Peeked> {
    for signature in SIGNATURES {
        if signature.matches(&file.start) {
            bail!("this is {}", signature.description);
        }
    }

    let mut rest = TailCheck { bytes: file.rest, tail: Vec::new() };
    rest.remember(&file.start);
    Ok(Peeked { start: file.start, rest: Box::new(rest) })
}

/// Fails at the end of a stream, if that is the end of a table.
struct TailCheck {
    bytes: Box<dyn Read>,
    /// The last bytes that were read.
    tail: Vec<u8>,
}

impl TailCheck {
    fn remember(&mut self, bytes: &[u8]) {
        let tail_start = bytes.len().saturating_sub(TAIL_BYTES);
        self.tail.extend(&bytes[tail_start..]);

        let excess = self.tail.len().saturating_sub(TAIL_BYTES);
        self.tail.drain(..excess);
    }

    fn check(&self) -> io::Result<()> {
        if let Some(&magic) = self.tail.last_chunk()
            && is_rocksdb_magic(u64::from_le_bytes(magic))
        {
            return Err(io::Error::other(format!("this is {TABLE}; {TABLE_ADVICE}")));
        }

        // Our magic number is text, so a list of keys could end in it too.
        let is_binary = self.tail.contains(&0);
        if is_binary && memchr::memmem::find(&self.tail, SKIPSTONE_TABLE_MAGIC).is_some() {
            let message = "this is a Skipstone table; `skipstone export` its store";
            return Err(io::Error::other(message));
        }
        Ok(())
    }
}

impl Read for TailCheck {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.bytes.read(buffer)?;
        self.remember(&buffer[..bytes]);
        if bytes == 0 {
            self.check()?;
        }
        Ok(bytes)
    }
}

fn import_advice(store: &Path) -> String {
    format!("`skipstone import DIR {}` brings it in", store.display())
}

fn is_rocksdb_magic(magic: u64) -> bool {
    magic == LEVELDB_MAGIC || ROCKSDB_MAGICS.contains(&magic)
}

/// The last eight bytes of a regular file.
fn read_table_magic(path: &Path) -> Option<u64> {
    // To open a named pipe and close it again would cut off its writer.
    if !path.is_file() {
        return None;
    }

    let mut file = File::open(path).ok()?;
    let mut magic = [0; 8];
    file.seek(SeekFrom::End(-8)).ok()?;
    file.read_exact(&mut magic).ok()?;
    Some(u64::from_le_bytes(magic))
}

fn holds_rocksdb_manifest(dir: &Path) -> bool {
    let Ok(entries) = fs::read_dir(dir) else {
        return false;
    };
    entries.flatten().any(|entry| entry.file_name().to_string_lossy().starts_with("MANIFEST-"))
}

fn has_rocksdb_name(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    if name == "CURRENT" || name.starts_with("MANIFEST-") || name.starts_with("OPTIONS-") {
        return true;
    }

    let Some((number, extension)) = name.split_once('.') else {
        return false;
    };
    number.parse::<u64>().is_ok() && matches!(extension, "log" | "sst" | "ldb" | "blob")
}
