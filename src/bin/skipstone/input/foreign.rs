//! Files and directories that hold no text: what each is, and how to bring its keys in.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Result, bail};

/// The last eight bytes of LevelDB's tables, then of RocksDB's: block-based, plain (two) and cuckoo.
const TABLE_ENDS: [u64; 5] = [
    0xdb47_7524_8b80_fb57,
    0x88e2_41b7_85f4_cff7,
    0x8242_2296_63bf_9564,
    0x4f34_18eb_7a8f_13b8,
    0x9267_89d0_c5f1_7873,
];

const TABLE: &str = "a LevelDB or RocksDB table";
const TABLE_ADVICE: &str = "`skipstone import DIR THEIR_DIR` brings in the store that it belongs \
    to; if it stands alone, `ldb --db=THEIR_DIR --create_if_missing ingest_extern_sst FILE` makes \
    a store of it";

/// Where a file's mark stands, the mark, and what the file is.
const STARTS: [(usize, &[u8], &str); 12] = [
    (0, b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save it as CSV"),
    (0, b"\xd0\xcf\x11\xe0\xa1\xb1", "an Office document; save it as CSV"),
    (0, b"\xfd7zXZ\0", "an xz file; pipe it through xzcat"),
    (4, b"1AY&SY", "a bzip2 file; pipe it through bzcat"),
    (0, b"\x04\x22\x4d\x18", "an LZ4 file; pipe it through lz4cat"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive; unpack it"),
    (257, b"ustar\0", "a tar archive; unpack it"),
    (257, b"ustar  \0", "a tar archive; unpack it"),
    (
        0,
        b"SQLite format 3\0",
        "an SQLite database; pipe in `sqlite3 -csv -header FILE 'SELECT ...'`",
    ),
    (0, b"PAR1\x15", "a Parquet file; save it as CSV or JSON"),
    (0, b"%PDF-1.", "a PDF document"),
    (0, b"SKIP.VAL\x02\0", "a Skipstone value file; `skipstone export` its store"),
];

/// Whether `dir` is a LevelDB or RocksDB store.
pub fn is_their_store(dir: &Path) -> bool {
    let mut start = [0; 9];
    let read = File::open(dir.join("CURRENT")).and_then(|mut file| file.read_exact(&mut start));
    read.is_ok() && start == *b"MANIFEST-"
}

pub fn is_leveldb_table(path: &Path) -> bool {
    read_end(path) == Some(TABLE_ENDS[0].to_le_bytes())
}

/// Fails for a LevelDB or RocksDB store, or a file of one, with the command that brings it in.
pub fn refuse_rocksdb(path: &Path) -> Result<()> {
    let (name, way_in) = (path.display(), |dir: &Path| {
        format!("`skipstone import DIR {}` brings it in", dir.display())
    });
    if is_their_store(path) {
        bail!("{name} is a LevelDB or RocksDB store; {}", way_in(path));
    }
    let parent = path.parent().filter(|dir| *dir != Path::new("")).unwrap_or(Path::new("."));
    let is_table = read_end(path).is_some_and(|end| is_their_table(&end));
    match (is_table, is_their_store(parent)) {
        (true, true) => bail!("{name} is {TABLE}, one part of a store; {}", way_in(parent)),
        (true, false) => bail!("{name} is {TABLE}; {TABLE_ADVICE}"),
        (false, true) if has_their_name(path) => {
            bail!("{name} is one file of a LevelDB or RocksDB store; {}", way_in(parent))
        }
        _ => Ok(()),
    }
}

/// Fails for a path that is known to hold no text before any of it is read.
pub(super) fn refuse(path: &Path) -> Result<()> {
    refuse_rocksdb(path)?;
    let name = path.display();
    if path.join("MANIFEST").is_file() {
        bail!("{name} is a Skipstone store; `skipstone export {name}` writes its keys to a pipe");
    }
    if path.is_dir() {
        let mut files = fs::read_dir(path).into_iter().flatten().flatten();
        if files.any(|file| file.file_name().to_string_lossy().starts_with("MANIFEST-")) {
            bail!("{name} is a LevelDB or RocksDB store whose file CURRENT is missing or damaged");
        }
        bail!("{name} is a directory; name the files in it");
    }
    Ok(())
}

pub(super) fn refuse_start(start: &[u8]) -> Result<()> {
    let has = |at: usize, mark: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(mark));
    match STARTS.iter().find(|(at, mark, _)| has(*at, mark)) {
        Some((.., what)) => bail!("this is {what}"),
        None if has(0, b"SKIPFILT\x01\0") => {
            bail!("this is a Skipstone filter, not a list of keys")
        }
        None => Ok(()),
    }
}

/// A table's mark is at its end, so one that comes through a pipe fails only there.
pub(super) fn watch_end(start: &[u8], rest: Box<dyn Read>) -> Box<dyn Read> {
    let mut watched = EndWatch { rest, end: Vec::new() };
    watched.keep(start);
    Box::new(watched)
}

struct EndWatch {
    rest: Box<dyn Read>,
    end: Vec<u8>,
}

/// Holds the marks of their tables and of ours.
const END_BYTES: usize = 16;

impl EndWatch {
    fn keep(&mut self, bytes: &[u8]) {
        self.end.extend(&bytes[bytes.len().saturating_sub(END_BYTES)..]);
        self.end.drain(..self.end.len().saturating_sub(END_BYTES));
    }
}

impl Read for EndWatch {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.rest.read(buffer)?;
        self.keep(&buffer[..bytes]);
        if bytes == 0 && is_their_table(&self.end) {
            return Err(io::Error::other(format!("this is {TABLE}; {TABLE_ADVICE}")));
        }
        if bytes == 0 && self.end.contains(&0) && self.end.windows(8).any(|at| at == b"SKIP.SST") {
            return Err(io::Error::other(
                "this is a Skipstone table; `skipstone export` its store",
            ));
        }
        Ok(bytes)
    }
}

fn is_their_table(end: &[u8]) -> bool {
    end.last_chunk().is_some_and(|&mark| TABLE_ENDS.contains(&u64::from_le_bytes(mark)))
}

fn read_end(path: &Path) -> Option<[u8; 8]> {
    // To open a named pipe and close it again would cut off its writer.
    let mut file = path.is_file().then(|| File::open(path))?.ok()?;
    let mut end = [0; 8];
    file.seek(SeekFrom::End(-8)).and_then(|_| file.read_exact(&mut end)).ok().map(|()| end)
}

fn has_their_name(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_numbered = name.split_once('.').is_some_and(|(number, kind)| {
        number.parse::<u64>().is_ok() && ["log", "sst", "ldb", "blob"].contains(&kind)
    });
    is_numbered
        || name == "CURRENT"
        || name.starts_with("MANIFEST-")
        || name.starts_with("OPTIONS-")
}
