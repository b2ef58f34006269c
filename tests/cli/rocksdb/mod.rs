//! Moving in from RocksDB and LevelDB, with the real `ldb`.

mod fixture;
mod import;
mod leveldb_files;
