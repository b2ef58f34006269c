//! What export writes, and that import reads it back.

use crate::sandbox::{Pairs, Sandbox, pairs};

#[track_caller]
fn assert_round_trip(stored: &Pairs, flags: &str) {
    let sandbox = Sandbox::holding(stored);
    let text = sandbox.run(&format!("export db {flags}")).exits(0).stdout;

    // With no --format, since import knows an export by its first line.
    sandbox.pipe(text, "import copy -").ok();
    assert!(sandbox.contents("copy") == sandbox.contents("db"), "{flags}");
}

#[test]
fn jsonl_and_ldb_carry_any_bytes() {
    let mut stored = pairs(&[("", ""), (" a\r\n", "\u{feff}\"\\\u{2028}")]);
    stored.extend((0..=255).map(|byte| (vec![byte], vec![byte; 3])));
    stored.push((vec![0xff; skipstone::MAX_KEY_BYTES], vec![0; 100_000]));

    for format in ["--format jsonl", "--format ldb"] {
        assert_round_trip(&stored, format);
        assert_round_trip(&Vec::new(), format);
    }
}

#[test]
fn a_line_larger_than_the_read_buffer_comes_back() {
    let long_value = "é".repeat(9 << 20);
    assert_round_trip(&pairs(&[("a", &long_value), ("b", "after")]), "--format jsonl");
}

#[test]
fn exact_csv_and_tsv_carry_any_text() {
    let cells =
        ["", " ", " a", "a\t", "a,b", "a;b", "\"", "a\r\nb\r", "\n", "=1", "\u{feff}a", "\0"];
    // Each cell is a key once and a value once.
    let rows: Vec<(&str, &str)> = cells.into_iter().zip(cells.into_iter().rev()).collect();
    let stored = pairs(&rows);

    assert_round_trip(&stored, "--format csv --exact");
    assert_round_trip(&stored, "--format tsv --exact");
}

#[test]
fn each_format_has_its_exact_text() {
    let sandbox = Sandbox::holding(&pairs(&[("k", ""), ("z", "a,\"b\"")]));
    for (format, expected) in [
        ("lines", "k\nz\n"),
        ("csv", "key,value\nk,\nz,\"a,\"\"b\"\"\"\n"),
        ("tsv", "key\tvalue\nk\t\nz\t\"a,\"\"b\"\"\"\n"),
        ("ldb", "0x6B ==> 0x\n0x7A ==> 0x612C226222\nKeys in range: 2\n"),
    ] {
        assert_eq!(sandbox.run(&format!("export db --format {format}")).ok(), expected);
    }
}

#[test]
fn jsonl_is_the_default_and_uses_hex_only_for_what_is_not_text() {
    let sandbox = Sandbox::holding(&vec![("é".into(), vec![0xff])]);
    let outcome = sandbox.run("export db");
    assert_eq!(outcome.stderr, "exported 1 key\n");
    assert_eq!(outcome.ok(), "{\"key\":\"é\",\"value_hex\":\"ff\"}\n");
}

#[test]
fn cells_do_not_run_as_formulas_unless_exact() {
    let sandbox = Sandbox::holding(&pairs(&[("+a", "=1"), ("-b", "@c"), ("d", "\t=2")]));

    let guarded = sandbox.run("export db --format csv");
    assert!(guarded.stderr.contains("5 cells"), "{}", guarded.stderr);
    assert!(guarded.stderr.contains("--exact"), "{}", guarded.stderr);
    assert_eq!(guarded.ok(), "key,value\n'+a,'=1\n'-b,'@c\n\"d\",\"'\t=2\"\n");

    let exact = sandbox.run("export db --format csv --exact").ok();
    assert_eq!(exact, "key,value\n+a,=1\n-b,@c\n\"d\",\"\t=2\"\n");
}

#[test]
fn a_pair_that_a_format_cannot_hold_is_an_error() {
    for (key, format) in
        [(&b"a\nb"[..], "lines"), (b"", "lines"), (b"a ", "lines"), (b"\xff", "csv"), (b"", "tsv")]
    {
        let sandbox = Sandbox::holding(&vec![(key.into(), Vec::new())]);
        sandbox.run(&format!("export db --format {format}")).fails_naming(&["--format jsonl"]);
    }
}
