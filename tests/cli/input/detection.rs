//! Telling a file's format from its content.

use super::expect::{TWO_KEYS, TWO_PAIRS, gives, import, refuses};
use crate::sandbox::pairs;

#[test]
fn tables_and_json_are_known_by_their_content() {
    for text in [
        "key\tvalue\tnote\na\t1\tx, y\nb\t2\t\n",
        "size;Key\n1;a\n2;b\n",
        "sep=:\nkey:value\na:1\nb:2\n",
        "| key | value |\n|-----|-------|\n| a | 1 |\n| b | 2 |\n",
        "[{\"key\":\"a\",\"value\":1},{\"key\":\"b\",\"value\":2}]",
        "[\r\n  {\r\n    \"key\": \"a\",\r\n    \"value\": 1\r\n  }\r\n]\r\n[]\u{feff}[{\"key\":\"b\",\"value\":2}]",
        "{\n  \"key\": \"a\",\n  \"n\": 1\n}\n{\n  \"key\": \"b\",\n  \"n\": 2\n}\n",
    ] {
        gives("", text, TWO_PAIRS, &[]);
    }

    gives("", "Stock\nas of March\n\nkey,value\na,1\nb,2\n", TWO_PAIRS, &["skipped 2 lines"]);
    gives("", "[\"a\", \"b\"]\n", TWO_KEYS, &[]);
    gives("", "key\na\nb\n", TWO_KEYS, &["--format lines"]);
    gives("", "0x61 : 0x31\n0x62 : 0x32\n", TWO_PAIRS, &["skipstone import DIR THEIR_DIR"]);
}

#[test]
fn what_could_be_a_list_or_more_is_refused_and_the_advice_works() {
    for (text, advice, flags) in [
        ("id,size\na,1\nb,2\n", "--key", "--key id"),
        ("id, size\na, 1\nb, 2\n", "--key", "--key id"),
        ("Stock\nid|size\na|1\nb|2\n", "--key", "--key id"),
        ("a\t1\nb\t2\n", "--no-header", "--no-header"),
        ("{\"id\":\"a\",\"n\":1}\n{\"id\":\"b\",\"n\":2}\n", "--key", "--key id"),
    ] {
        refuses("", text, &[advice, "--format lines"]);
        assert_eq!(import(flags, text).stored, Some(pairs(TWO_PAIRS)));

        let mut lines: Vec<_> = text.lines().map(|line| (line, "")).collect();
        lines.sort();
        gives("--format lines", text, &lines, &[]);
    }

    refuses("", "a ==> 1\nb ==> 2\nKeys in range: 2\n", &["--hex", "--format lines"]);
    refuses("", "id,name\n", &["--key"]);
    refuses("", "a : 1\nb : 2\n", &["--hex"]);
    refuses("", "0x61 ==> 0x31\n", &["ldb scan"]);
    refuses("", "[\"a\",1]\n[\"b\",2]\n", &["line 2", "not a JSON object"]);
    refuses("", "{'key': 'a'}\n", &["invalid JSON"]);
    refuses("", "{\"rows\":[{\"key\":\"a\"}]}\n", &["jq", "rows"]);
    refuses("", "<!DOCTYPE html>\n<title>404</title>\n", &["HTML"]);
}

#[test]
fn keys_with_punctuation_stay_keys() {
    for keys in [
        ["[::1]:80", "[::2]:80", "[x]"],
        ["[1] first", "[2] second", "[3] third"],
        ["{0f3a-11}", "{77c1-20}", "{9d00-ab}"],
        ["http://a/b,c", "http://a/d#e", "http://a/f;g"],
        ["//cdn/a", "0xab", "key"],
    ] {
        gives("", keys.join("\n"), &keys.map(|key| (key, "")), &[]);
    }
    gives("", "key\n", &[("key", "")], &[]);
}

#[test]
fn a_list_that_may_be_more_gets_a_note() {
    gives("", "email\nz@x\n", &[("email", ""), ("z@x", "")], &["--key \"email\""]);
    gives("", "Doe, J\nRoe, K\n", &[("Doe, J", ""), ("Roe, K", "")], &["--no-header"]);
    gives("", "e\u{301}\n", &[("e\u{301}", "")], &["accent"]);
    gives("", "key=value\n", &[("key=value", "")], &["--delimiter '='"]);
    gives("", "a\tb\n", &[("a\tb", "")], &["--no-header"]);
    gives("", "\"a\"\n\"b\"\n", &[("\"a\"", ""), ("\"b\"", "")], &["--no-header"]);
    gives("--no-header", "\"a\"\n\"b\"\n", TWO_KEYS, &[]);
    gives("", "one\0two\0", &[("one\0two\0", "")], &["NUL"]);
    gives("", "0.0.0.0 a\n", &[("0.0.0.0 a", "")], &["--delimiter space"]);
    gives(
        "",
        "key,n\n(id),(kg)\nTotal,0\n",
        &[("(id)", "(kg)"), ("Total", "0")],
        &["units", "totals"],
    );
}

#[test]
fn comments_are_noticed_and_the_flag_skips_them() {
    let list = "# one, two\n# three, four\na\n  # aside\nb  # noisy\nc#d\n";
    let notes = import("", list).outcome.exits(0).stderr;
    assert!(notes.contains("--comment '#'"), "{notes}");
    gives("--comment #", list, &[("a", ""), ("b", ""), ("c#d", "")], &[]);
    gives("", "a # why\n", &[("a # why", "")], &["--comment '#'"]);

    let table = "# by code, name\n#code\tname\na\t1\n# it's \"odd\nb\t2\n";
    refuses("--key #code", table, &["line 4", "--comment '#'"]);
    gives("--key #code --comment #", table, TWO_PAIRS, &[]);
    refuses("--key code --comment #", table, &["--header-line 2"]);
    gives("--comment #", "# key,value\nkey,value\na,1\nb,2\n", TWO_PAIRS, &[]);

    for json in ["// x\n{\"key\":\"a\"}\n// y\n{\"key\":\"b\"}\n", "// x\n[\"a\",\n// y\n\"b\"]"] {
        refuses("", json, &["line 1", "--comment '//'"]);
        gives("--comment //", json, TWO_KEYS, &[]);
    }
}
