//! Files as people save them.

use crate::sandbox::{Pairs, Sandbox, pairs};

const CLEAN_CSV: &str = "key,value\nZoë,1\nbob,\"a, b\"\n";

/// What `CLEAN_CSV` holds.
fn clean_pairs() -> Pairs {
    pairs(&[("Zoë", "1"), ("bob", "a, b")])
}

/// Saves `bytes` under the name that `arguments` start with, and returns that name.
fn save<'a>(sandbox: &Sandbox, arguments: &'a str, bytes: impl AsRef<[u8]>) -> &'a str {
    let name = arguments.split(' ').next().unwrap();
    sandbox.write(name, bytes);
    name
}

/// What an import of `bytes` stores. `arguments` are the file's name, and maybe flags.
#[track_caller]
fn imported(arguments: &str, bytes: impl AsRef<[u8]>) -> Pairs {
    let sandbox = Sandbox::new();
    save(&sandbox, arguments, bytes);
    sandbox.run(&format!("import db {arguments}")).ok();
    sandbox.contents("db")
}

/// Asserts that the import fails, names the file and each of `causes`, and leaves nothing.
#[track_caller]
fn refused(arguments: &str, bytes: impl AsRef<[u8]>, causes: &[&str]) {
    let sandbox = Sandbox::new();
    let name = save(&sandbox, arguments, bytes);

    let mut expected = causes.to_vec();
    expected.push(name);
    sandbox.run(&format!("import db {arguments}")).fails_naming(&expected);
    assert_eq!(sandbox.files(".").len(), 1, "something was left beside {name}");
}

fn utf16(text: &str, byte_order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(byte_order).collect()
}

#[test]
fn every_format_takes_any_mark_encoding_and_line_end() {
    let jsonl = "{\"key\":\"Zoë\",\"value\":1}\n{\"value\":\"a, b\",\"key\":\"bob\"}\n";
    let ldb = "0x5A6FC3AB ==> 0x31\n0x626F62 ==> 0x612C2062\nKeys in range: 2\n";
    let keys = pairs(&[("Zoë", ""), ("bob", "")]);

    for (name, text, expected) in [
        ("a.csv", CLEAN_CSV, clean_pairs()),
        ("a.jsonl", jsonl, clean_pairs()),
        ("a.ldb", ldb, clean_pairs()),
        ("a.txt", "Zoë\nbob\n", keys),
    ] {
        for bytes in [
            format!("\u{feff}{}", text.trim_end()).into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            text.replace('\n', " \r\n \n").into_bytes(),
            utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
            utf16(&text.replace('\n', "\r\n"), u16::to_le_bytes),
        ] {
            assert_eq!(imported(name, &bytes), expected, "{}", bytes.escape_ascii());
        }
    }
}

#[test]
fn tables_are_read_however_they_are_laid_out() {
    for text in [
        "key;value\nZoë;1\nbob;a, b\n",
        "key\tvalue\nZoë\t1\nbob\ta, b\n",
        "sep=:\nkey:value\nZoë:1\nbob:a, b\n",
        " KEY , Value \n Zoë , 1\nbob, \"a, b\" \n",
        "\"value\",\"note\",\"key\"\n\"1\",\"\",\"Zoë\"\n\"a, b\",\"x\",\"bob\"\n",
        "The \"users\", in March\n,\nkey,value,\nZoë,1,\n,,\nbob,\"a, b\",\n,,\n",
    ] {
        assert_eq!(imported("a.CSV", text), clean_pairs(), "{text}");
    }
}

#[test]
fn flags_settle_what_a_file_leaves_open() {
    for (flags, text) in [
        ("--key e-mail --value NAME", &b"Name,Age,E-mail\n1,9,Zo\xc3\xab\n\"a, b\",9,bob\n"[..]),
        ("--key id", b"id;name\nZo\xc3\xab;1\nbob;a, b\n"),
        ("--no-header", b"Zo\xc3\xab;1\nbob;a, b\n"),
        ("--no-header --key 3 --value 1 --delimiter :", b"1:x:Zo\xc3\xab\na, b:y:bob\n"),
        ("--header-line 2", b"key,of the table\nkey,value\nZo\xc3\xab,1\nbob,\"a, b\"\n"),
        ("--encoding latin1", b"key,value\nZo\xeb,1\nbob,\"a, b\"\n"),
    ] {
        assert_eq!(imported(&format!("a.csv {flags}"), text), clean_pairs(), "{flags}");
    }

    assert_eq!(imported("a.tsv --no-quotes", "key\tvalue\nk\t\"v\n"), pairs(&[("k", "\"v")]));
    assert_eq!(imported("a.txt --keep-spaces", " k \n"), pairs(&[(" k ", "")]));
    assert_eq!(imported("a.csv --keys-only", "key,a,b\nk,1,2\n"), pairs(&[("k", "")]));
    assert_eq!(imported("a.txt --encoding binary", b"\xff\xfe\n"), [(vec![255, 254], vec![])]);
}

#[test]
fn a_quoted_cell_keeps_its_spaces_quotes_and_line_ends() {
    let text = "key,value\r\n\" k \",\"a\r\n\r\n\"\"b\"\"\rc\n\"\r\n\"\",5\" nail\r\n";
    let expected = pairs(&[("", "5\" nail"), (" k ", "a\r\n\r\n\"b\"\rc\n")]);
    assert_eq!(imported("a.csv", text), expected);
}

#[test]
fn json_that_is_not_a_string_is_kept_as_written() {
    let text = "{\"ID\": 12345678901234567890123, \"doc\": {\"a\": [1.50]}}\n";
    let expected = pairs(&[("12345678901234567890123", "{\"a\": [1.50]}")]);
    assert_eq!(imported("a.jsonl --key id", text), expected);
}

#[test]
fn an_ambiguous_file_is_refused_with_its_line_and_a_flag() {
    refused("a.txt", b"a\r\n\r\nZo\xeb\r\n", &["line 3", "UTF-8", "--encoding"]);
    refused("a.txt", b"\xff\xfea\0\n\0\0\xd8\n\0", &["line 2", "UTF-16", "--encoding"]);
    refused("a.csv", "ada,1\nbob,2\n", &["line 1", "\"ada\"", "--key", "--no-header"]);
    refused("a.csv", "Users\nid,name\n1,a\n2,b,c\n", &["line 2", "\"id\"", "--key"]);
    refused("a.csv", "ada,1\nkey,2\n", &["line 2", "--header-line", "--no-header"]);
    refused("a.csv", "key,a,b\nk,1,2\n", &["line 1", "--value", "--keys-only"]);
    refused("a.csv", "key,value\na,\"1\nb,2\n", &["line 2", "never closed", "--no-quotes"]);
    refused("a.csv", "key,value\na,\"1\" 2\n", &["line 2", "--no-quotes"]);
    refused("a.jsonl", "{\"id\":1}\n", &["line 1", "\"id\"", "--key"]);
    refused("a.jsonl", "{\"key\":1,\"value\":1}\n{\"key\":2,\"v\":2}\n", &["line 2", "--value"]);
}

#[test]
fn a_malformed_file_is_refused_with_its_line() {
    refused("a.csv", "key,value\na,\"1\n\"\nb,2,5\n", &["line 4", "3 cells"]);
    refused("a.csv", "key,value\na\n", &["line 2", "1 cell"]);
    refused("a.csv", "```\nkey,value\na,1\n```\n", &["line 4", "```"]);
    refused("a.ldb", "", &["empty"]);
    refused("a.csv", "key,value\n,1\n", &["line 2", "no key"]);
    refused("a.csv", "key,key\na,b\n", &["line 1", "more than one"]);
    refused("a.jsonl", "{\"key\":\"a\"}\n{\"key\":\"b\"\n", &["line 2", "invalid JSON"]);
    refused("a.jsonl", "{\"key\":null}\n", &["line 1", "null"]);
    refused("a.jsonl", "{\"key\":\"a\",\"key_hex\":\"62\"}\n", &["line 1", "more than one"]);
    refused("a.json", "[{\"key\":\"a\"}\n", &["array", "cut short"]);
    refused("a.ldb", "0x61 ==> 0x62\nKeys in range: 2\n", &["line 2", "holds 1 key"]);
    refused("a.ldb", "0x61 ==> 0x62\n", &["cut short"]);
    refused("a.ldb", "a ==> b\nKeys in range: 1\n", &["line 1", "--hex"]);
    refused("a.txt", b"\x1f\x8b\x08\0", &["gzip"]);
}

#[test]
fn a_key_in_a_file_may_reach_the_limit_but_not_pass_it() {
    let key = "k".repeat(skipstone::MAX_KEY_BYTES);
    assert_eq!(imported("a.txt", &key), pairs(&[(&key, "")]));
    refused("a.txt", format!("a\n{key}k\n"), &["line 2", "65,535"]);
}

#[test]
fn lines_and_characters_may_straddle_reads() {
    let keys: Vec<_> = (0..60_000).map(|number| format!("{number:05}é😀")).collect();
    let expected: Pairs = keys.iter().map(|key| (key.clone().into(), Vec::new())).collect();
    let text = format!("\u{feff}{}\r\n", keys.join("\r\n"));

    assert!(imported("a.txt", &text) == expected);
    assert!(imported("a.txt", utf16(&text, u16::to_le_bytes)) == expected);
    refused("a.txt", [text.as_bytes(), b"\xff"].concat(), &["line 60001:"]);
}
