//! LevelDB's files, made byte by byte where `ldb` has no command for them.
//!
//! Every length and offset here is below 128, so its varint is one byte.

use std::fs;

use crate::sandbox::Sandbox;

pub const BYTEWISE_COMPARATOR: &str = "leveldb.BytewiseComparator";

const TABLE_MAGIC: u64 = 0xdb47_7524_8b80_fb57;

/// The room in a table's footer for its two block handles.
const FOOTER_HANDLE_BYTES: usize = 40;

// The tags of a manifest's fields.
const COMPARATOR: u8 = 1;
const LOG_NUMBER: u8 = 2;
const NEXT_FILE_NUMBER: u8 = 3;
const LAST_SEQUENCE: u8 = 4;
const NEW_FILE: u8 = 7;
const PREVIOUS_LOG_NUMBER: u8 = 9;

/// What a write does, with its tag in a log.
#[derive(Clone, Copy)]
pub enum Operation {
    Put = 1,
    Merge = 2,
}

/// Makes `theirs` as LevelDB leaves it after a put of `a` with the value `1`.
pub fn make_leveldb(sandbox: &Sandbox, comparator: &str) {
    let mut edit = vec![COMPARATOR];
    push_with_length(&mut edit, comparator.as_bytes());
    edit.extend([LOG_NUMBER, 3]);
    edit.extend([PREVIOUS_LOG_NUMBER, 0]);
    edit.extend([NEXT_FILE_NUMBER, 4]);
    edit.extend([LAST_SEQUENCE, 0]);

    fs::create_dir(sandbox.path("theirs")).unwrap();
    sandbox.write("theirs/MANIFEST-000002", record(&edit));
    sandbox.write("theirs/CURRENT", "MANIFEST-000002\n");
    sandbox.write("theirs/000003.log", log_record(1, Operation::Put, b"a", b"1"));
}

/// Adds a table of one pair to the store of `make_leveldb`.
pub fn add_table(sandbox: &Sandbox, key: &[u8], value: &[u8]) {
    // A key in a table ends in its operation and its sequence number, which is 0 here.
    let mut internal_key = key.to_vec();
    internal_key.extend((Operation::Put as u64).to_le_bytes());
    let table = table_of_one_entry(&internal_key, value);

    let level = 0;
    let file_number = 5;
    let mut edit = vec![NEXT_FILE_NUMBER, file_number + 1];
    edit.extend([NEW_FILE, level, file_number, table.len() as u8]);
    // It is both the table's smallest key and its largest.
    push_with_length(&mut edit, &internal_key);
    push_with_length(&mut edit, &internal_key);

    let mut manifest = fs::read(sandbox.path("theirs/MANIFEST-000002")).unwrap();
    manifest.extend(record(&edit));
    sandbox.write("theirs/MANIFEST-000002", manifest);
    sandbox.write(&format!("theirs/{file_number:06}.ldb"), table);
}

/// A log's record for a batch of one write.
pub fn log_record(sequence: u64, operation: Operation, key: &[u8], value: &[u8]) -> Vec<u8> {
    let writes: u32 = 1;
    let mut batch = Vec::new();
    batch.extend(sequence.to_le_bytes());
    batch.extend(writes.to_le_bytes());
    batch.push(operation as u8);
    push_with_length(&mut batch, key);
    push_with_length(&mut batch, value);
    record(&batch)
}

/// A record of a log or a manifest.
fn record(payload: &[u8]) -> Vec<u8> {
    const WHOLE_RECORD: u8 = 1;

    let mut checked = vec![WHOLE_RECORD];
    checked.extend(payload);

    let mut record = Vec::new();
    record.extend(checksum(&checked));
    record.extend((payload.len() as u16).to_le_bytes());
    record.extend(checked);
    record
}

/// A table as LevelDB writes it, with none of RocksDB's properties.
fn table_of_one_entry(key: &[u8], value: &[u8]) -> Vec<u8> {
    let mut table = Vec::new();
    let data_handle = push_block(&mut table, &block_entry(key, value));
    let meta_index_handle = push_block(&mut table, &[]);
    let index_handle = push_block(&mut table, &block_entry(key, &data_handle));

    let mut handles = [meta_index_handle, index_handle].concat();
    handles.resize(FOOTER_HANDLE_BYTES, 0);
    table.extend(handles);
    table.extend(TABLE_MAGIC.to_le_bytes());
    table
}

fn block_entry(key: &[u8], value: &[u8]) -> Vec<u8> {
    let shared_bytes = 0;
    let mut entry = vec![shared_bytes, key.len() as u8, value.len() as u8];
    entry.extend(key);
    entry.extend(value);
    entry
}

/// Appends a block, and returns its encoded handle: its offset, then its length.
fn push_block(table: &mut Vec<u8>, entries: &[u8]) -> Vec<u8> {
    const NO_COMPRESSION: u8 = 0;

    let restart_offset: u32 = 0;
    let restarts: u32 = 1;
    let mut block = entries.to_vec();
    block.extend(restart_offset.to_le_bytes());
    block.extend(restarts.to_le_bytes());
    let handle = vec![table.len() as u8, block.len() as u8];

    block.push(NO_COMPRESSION);
    table.extend(&block);
    table.extend(checksum(&block));
    handle
}

fn push_with_length(buffer: &mut Vec<u8>, bytes: &[u8]) {
    buffer.push(bytes.len() as u8);
    buffer.extend(bytes);
}

/// A CRC-32C, masked as LevelDB stores it.
fn checksum(bytes: &[u8]) -> [u8; 4] {
    const POLYNOMIAL: u32 = 0x82f6_3b78;
    const MASK_DELTA: u32 = 0xa282_ead8;

    let mut crc = u32::MAX;
    for &byte in bytes {
        crc ^= u32::from(byte);
        for _ in 0..8 {
            crc = if crc & 1 == 1 { (crc >> 1) ^ POLYNOMIAL } else { crc >> 1 };
        }
    }
    (!crc).rotate_right(15).wrapping_add(MASK_DELTA).to_le_bytes()
}
