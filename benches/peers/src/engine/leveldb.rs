//! The system's LevelDB, through its C interface. The store stays open until the process ends.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::path::Path;
use std::time::Instant;
use std::{ptr, slice};

use anyhow::{Context, Result, bail};

use super::idle::last_activity;
use super::{Engine, Open, Setup};

type Handle = *mut c_void;
type ErrorOut = *mut *mut c_char;

const ON: u8 = 1;
const NO_COMPRESSION: c_int = 0;
const BLOOM_BITS_PER_KEY: c_int = 10;

#[link(name = "leveldb")]
unsafe extern "C" {
    fn leveldb_options_create() -> Handle;
    fn leveldb_options_set_create_if_missing(options: Handle, on: u8);
    fn leveldb_options_set_write_buffer_size(options: Handle, bytes: usize);
    fn leveldb_options_set_max_file_size(options: Handle, bytes: usize);
    fn leveldb_options_set_compression(options: Handle, kind: c_int);
    fn leveldb_options_set_cache(options: Handle, cache: Handle);
    fn leveldb_options_set_filter_policy(options: Handle, policy: Handle);
    fn leveldb_cache_create_lru(bytes: usize) -> Handle;
    fn leveldb_filterpolicy_create_bloom(bits_per_key: c_int) -> Handle;
    fn leveldb_readoptions_create() -> Handle;
    fn leveldb_readoptions_set_verify_checksums(options: Handle, on: u8);
    fn leveldb_writeoptions_create() -> Handle;
    fn leveldb_open(options: Handle, name: *const c_char, error: ErrorOut) -> Handle;
    fn leveldb_put(
        db: Handle,
        options: Handle,
        key: *const u8,
        key_len: usize,
        value: *const u8,
        value_len: usize,
        error: ErrorOut,
    );
    fn leveldb_get(
        db: Handle,
        options: Handle,
        key: *const u8,
        key_len: usize,
        value_len: *mut usize,
        error: ErrorOut,
    ) -> *mut u8;
    fn leveldb_free(memory: *mut u8);
    fn leveldb_create_iterator(db: Handle, options: Handle) -> Handle;
    fn leveldb_iter_seek_to_first(cursor: Handle);
    fn leveldb_iter_valid(cursor: Handle) -> u8;
    fn leveldb_iter_next(cursor: Handle);
    fn leveldb_iter_key(cursor: Handle, len: *mut usize) -> *const u8;
    fn leveldb_iter_value(cursor: Handle, len: *mut usize) -> *const u8;
    fn leveldb_iter_get_error(cursor: Handle, error: ErrorOut);
    fn leveldb_iter_destroy(cursor: Handle);
}

pub struct LevelDb {
    db: Handle,
    read_options: Handle,
    write_options: Handle,
}

// SAFETY: LevelDB lets threads share a store, and the options are only read.
unsafe impl Sync for LevelDb {}

/// Makes a call that reports its failure through an error pointer.
fn checked<T>(call: impl FnOnce(ErrorOut) -> T) -> Result<T> {
    let mut error = ptr::null_mut();
    let result = call(&raw mut error);
    if !error.is_null() {
        // SAFETY: LevelDB has set it to a C string.
        bail!("LevelDB: {}", unsafe { CStr::from_ptr(error) }.to_string_lossy());
    }
    Ok(result)
}

impl Open for LevelDb {
    fn open(dir: &Path, setup: Setup) -> Result<Self> {
        let shape = setup.shape.context("LevelDB is set up only in a shape")?;
        let name = CString::new(dir.as_os_str().as_encoded_bytes())?;
        // SAFETY: each handle comes from its constructor, and none is ever freed.
        unsafe {
            let options = leveldb_options_create();
            leveldb_options_set_create_if_missing(options, ON);
            leveldb_options_set_write_buffer_size(options, shape.memtable_bytes);
            leveldb_options_set_max_file_size(options, shape.memtable_bytes);
            leveldb_options_set_compression(options, NO_COMPRESSION);
            leveldb_options_set_cache(options, leveldb_cache_create_lru(shape.cache_bytes));
            let filter = leveldb_filterpolicy_create_bloom(BLOOM_BITS_PER_KEY);
            leveldb_options_set_filter_policy(options, filter);

            let read_options = leveldb_readoptions_create();
            leveldb_readoptions_set_verify_checksums(read_options, ON);

            let db = checked(|error| leveldb_open(options, name.as_ptr(), error))?;
            Ok(Self { db, read_options, write_options: leveldb_writeoptions_create() })
        }
    }
}

impl Engine for LevelDb {
    const READS_ARE_CALLS: bool = false;

    fn put(&self, key: &[u8], value: &[u8]) -> Result<()> {
        // SAFETY: the handles are live, and the lengths are those of the slices.
        checked(|error| unsafe {
            leveldb_put(
                self.db,
                self.write_options,
                key.as_ptr(),
                key.len(),
                value.as_ptr(),
                value.len(),
                error,
            )
        })
    }

    fn settle(&self) -> Result<Instant> {
        last_activity(|| false)
    }

    fn get<T>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        let mut len = 0;
        // SAFETY: the handles are live. A value is `len` bytes that the caller must free.
        unsafe {
            let value = checked(|error| {
                leveldb_get(
                    self.db,
                    self.read_options,
                    key.as_ptr(),
                    key.len(),
                    &raw mut len,
                    error,
                )
            })?;
            if value.is_null() {
                return Ok(None);
            }

            let result = read(slice::from_raw_parts(value, len));
            leveldb_free(value);
            Ok(Some(result))
        }
    }

    fn scan(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let mut key_len = 0;
        let mut value_len = 0;
        // SAFETY: the handles are live, and a key and value last until the cursor moves.
        unsafe {
            let cursor = leveldb_create_iterator(self.db, self.read_options);
            leveldb_iter_seek_to_first(cursor);
            while leveldb_iter_valid(cursor) != 0 {
                let key = leveldb_iter_key(cursor, &raw mut key_len);
                let value = leveldb_iter_value(cursor, &raw mut value_len);
                visit(slice::from_raw_parts(key, key_len), slice::from_raw_parts(value, value_len));
                leveldb_iter_next(cursor);
            }

            let status = checked(|error| leveldb_iter_get_error(cursor, error));
            leveldb_iter_destroy(cursor);
            status
        }
    }
}
