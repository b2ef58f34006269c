//! gzip, zstd, and files that are no text.

use std::io::Write;

use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use super::expect::{gives, refuses};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    compress_to_vec(bytes, CompressionLevel::Fastest)
}

#[test]
fn every_part_of_a_compressed_file_is_read() {
    let first = b"\xef\xbb\xbfkey;n\na;1\n";
    let second = b"b;2\n";
    // A zstd frame of two bytes that hold no data.
    let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0..".to_vec();

    for bytes in [
        [gzip(first), gzip(b""), gzip(second)].concat(),
        [skippable.clone(), zstd(first), skippable, zstd(second)].concat(),
        gzip(&[zstd(first), zstd(second)].concat()),
    ] {
        gives("", bytes, &[("a", "1"), ("b", "2")], &[]);
    }
}

#[test]
fn a_compressed_file_that_is_cut_short_or_damaged_is_refused() {
    let text: String = (0..3_000).map(|number| format!("{number}\n")).collect();
    for (kind, whole) in [("gzip", gzip(text.as_bytes())), ("zstd", zstd(text.as_bytes()))] {
        for end in [4, 12, whole.len() / 2, whole.len() - 4, whole.len() - 1] {
            refuses("", &whole[..end], &[kind, "cut short"]);
        }

        let with_start_of_next_part = [&whole[..], &whole[..2]].concat();
        refuses("", with_start_of_next_part, &[kind]);

        let mut damaged = whole;
        *damaged.last_mut().unwrap() ^= 1;
        refuses("", damaged, &[kind, "damaged"]);
    }
}

#[test]
fn limits_apply_to_what_is_decompressed() {
    refuses("", gzip(&vec![b'x'; 1 << 20]), &["line 1 is too long"]);
    refuses("", gzip(&gzip(&gzip(&gzip(b"a\n")))), &["more than 3 times"]);
}

#[test]
fn a_file_that_is_no_text_is_named_even_with_encoding_binary() {
    let tar = [&[b'a'; 257][..], b"ustar\0"].concat();
    for (bytes, kind) in [
        (&b"\xfd7zXZ\0\0"[..], "xzcat"),
        (b"SQLite format 3\0", "SQLite"),
        (&gzip(&tar), "tar archive"),
    ] {
        refuses("--encoding binary", bytes, &[kind]);
    }
    refuses("", b"\0\x91\x92\x93\x94\x95\n", &["binary data"]);
}
