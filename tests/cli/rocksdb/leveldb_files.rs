//! LevelDB's files, written by hand where `ldb` has no command for them.

use std::fs;

use crate::sandbox::Sandbox;

/// A masked CRC-32C.
fn checksum(bytes: &[u8]) -> [u8; 4] {
    let shift = |crc: u32, _| (crc >> 1) ^ (0x82f6_3b78 * (crc & 1));
    let crc = !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), shift));
    crc.rotate_right(15).wrapping_add(0xa282_ead8).to_le_bytes()
}

/// A record of a log or a manifest.
pub fn record(payload: &[u8]) -> Vec<u8> {
    let typed = [&[1], payload].concat();
    [&checksum(&typed)[..], &(payload.len() as u16).to_le_bytes(), &typed].concat()
}

/// A table of one entry as LevelDB writes it, with none of RocksDB's properties.
pub fn leveldb_table(key: &[u8], value: &[u8]) -> Vec<u8> {
    let mut table = Vec::new();
    let mut block = |value: Option<&[u8]>| {
        let entry =
            value.map(|value| [&[0, key.len() as u8, value.len() as u8], key, value].concat());
        // One restart point, and no compression.
        let bytes = [&entry.unwrap_or_default()[..], &[0, 0, 0, 0, 1, 0, 0, 0, 0]].concat();
        let handle = [table.len() as u8, bytes.len() as u8 - 1];
        table.extend([&bytes[..], &checksum(&bytes)].concat());
        handle
    };
    let data = block(Some(value));
    let handles = [block(None), block(Some(&data))].concat();
    [&table[..], &handles, &[0; 36], &0xdb47_7524_8b80_fb57_u64.to_le_bytes()].concat()
}

/// A write of kind 1, a put, or 2, a merge.
pub fn write(sequence: u64, kind: u8, key: &[u8], value: &[u8]) -> Vec<u8> {
    let entry = [&[kind, key.len() as u8], key, &[value.len() as u8], value].concat();
    record(&[&sequence.to_le_bytes()[..], &1_u32.to_le_bytes(), &entry].concat())
}

/// A store as LevelDB leaves it after one put.
pub fn make_leveldb(sandbox: &Sandbox, comparator: &str) {
    fs::create_dir(sandbox.path("theirs")).unwrap();
    let edit = [&[1, comparator.len() as u8], comparator.as_bytes(), &[2, 3, 9, 0, 3, 4, 4, 0]];
    sandbox.write("theirs/MANIFEST-000002", record(&edit.concat()));
    sandbox.write("theirs/CURRENT", "MANIFEST-000002\n");
    sandbox.write("theirs/000003.log", write(1, 1, b"a", b"1"));
}
