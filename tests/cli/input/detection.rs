//! The same bytes are read in the same way, whatever they are called and however they arrive.

use std::io::{BufRead, BufReader, Write};

use crate::sandbox::{Outcome, Pairs, Sandbox, pairs};

/// Imports `bytes` through a pipe and under a misleading name, and returns what the two agree on.
#[track_caller]
fn import(flags: &str, bytes: impl AsRef<[u8]>) -> (Outcome, Option<Pairs>) {
    let (sandbox, bytes) = (Sandbox::new(), bytes.as_ref());
    let name = ["in.csv", "in.tsv", "in.json", "in.txt"][bytes.len() % 4];
    sandbox.write(name, bytes);
    let [named, piped] = [("named", name), ("piped", "-")].map(|(store, file)| {
        let outcome = sandbox.pipe(bytes, format!("import {store} {file} {flags}").trim_end());
        (outcome, sandbox.path(store).exists().then(|| sandbox.contents(store)))
    });
    assert_eq!((named.0.code, &named.1), (piped.0.code, &piped.1), "{}", piped.0.stderr);
    piped
}

/// With `notes` empty, nothing but the count may be said.
#[track_caller]
pub fn gives(flags: &str, bytes: impl AsRef<[u8]>, expected: &[(&str, &str)], notes: &[&str]) {
    let (outcome, stored) = import(flags, bytes);
    let said = outcome.exits(0).stderr;
    assert_eq!(stored.unwrap(), pairs(expected), "{said}");
    assert!(notes.iter().all(|note| said.contains(note)), "{said}");
    assert!(!notes.is_empty() || said.starts_with("imported"), "{said}");
}

#[track_caller]
pub fn refuses(flags: &str, bytes: impl AsRef<[u8]>, causes: &[&str]) {
    let (outcome, stored) = import(flags, bytes);
    outcome.fails_naming(causes);
    assert_eq!(stored, None);
}

const TWO: &[(&str, &str)] = &[("a", "1"), ("b", "2")];
const TWO_KEYS: &[(&str, &str)] = &[("a", ""), ("b", "")];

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
        gives("", text, TWO, &[]);
    }
    gives("", "Stock\nas of March\n\nkey,value\na,1\nb,2\n", TWO, &["skipped 2 lines"]);
    gives("", "[\"a\", \"b\"]\n", TWO_KEYS, &[]);
    gives("", "key\na\nb\n", TWO_KEYS, &["--format lines"]);
    gives("", "0x61 : 0x31\n0x62 : 0x32\n", TWO, &["skipstone import DIR THEIR_DIR"]);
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
        assert_eq!(import(flags, text).1, Some(pairs(TWO)));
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
    assert!(import("", list).0.exits(0).stderr.contains("--comment '#'"));
    gives("--comment #", list, &[("a", ""), ("b", ""), ("c#d", "")], &[]);
    gives("", "a # why\n", &[("a # why", "")], &["--comment '#'"]);

    let table = "# by code, name\n#code\tname\na\t1\n# it's \"odd\nb\t2\n";
    refuses("--key #code", table, &["line 4", "--comment '#'"]);
    gives("--key #code --comment #", table, TWO, &[]);
    refuses("--key code --comment #", table, &["--header-line 2"]);
    gives("--comment #", "# key,value\nkey,value\na,1\nb,2\n", TWO, &[]);

    for json in ["// x\n{\"key\":\"a\"}\n// y\n{\"key\":\"b\"}\n", "// x\n[\"a\",\n// y\n\"b\"]"] {
        refuses("", json, &["line 1", "--comment '//'"]);
        gives("--comment //", json, TWO_KEYS, &[]);
    }
}

#[test]
fn runs_of_spaces_separate_columns() {
    let hosts = "# hosts\n1 \t a\n  2  b alias # old\n";
    gives("--delimiter space --no-header --key 2 --value 1 --comment #", hosts, TWO, &["line 3"]);
    gives("--delimiter space", "key   n\n---   -\na     1 \n\"b\"\t2\n", TWO, &[]);
    gives("--delimiter space --key #id --comment #", "# id n\na 1\nb 2 # x\n", TWO, &[]);
    refuses("--key id", "id n\na 1\n", &["--delimiter space"]);
    refuses("--no-header --key 2", "1 a\n", &["--delimiter space"]);
    refuses("--delimiter space", "key value\nada Ada Lovelace\n", &["line 2", "3 cells"]);
}

#[test]
fn stray_quotes_do_not_swallow_rows_in_silence() {
    let text = "key\tvalue\na\t\"open\nb\tx\nc\t5\"\n";
    refuses("", text, &["line 2", "quotation mark", "--no-quotes", "--quotes"]);
    gives("--no-quotes", text, &[("a", "\"open"), ("b", "x"), ("c", "5\"")], &[]);
    gives("--quotes", text, &[("a", "open\nb\tx\nc\t5")], &[]);
    gives("", text.replace('\t', ","), &[("a", "open\nb,x\nc,5")], &["--no-quotes"]);
    gives("", "key\tvalue\na\t\"two\nlines\"\n", &[("a", "two\nlines")], &[]);
}

#[test]
fn a_whole_row_is_stored_as_json() {
    let text = "id,name,name,\n1,\"A \"\"B\"\"\",C,\n";
    refuses("--key id", text, &["not clear", "--whole-row"]);
    let row = r#"{"id":"1","name":"A \"B\"","name_3":"C"}"#;
    gives("--key id --whole-row", text, &[("1", row)], &[]);
    let json = "[{\n  \"user\": {\"id\": 7},\n  \"n\": 1.50\n}]";
    gives("--key user.id --whole-row", json, &[("7", r#"{"user": {"id": 7},"n": 1.50}"#)], &[]);
}

#[test]
fn a_dotted_name_reaches_into_json() {
    let text = "{\"u\":{\"id\":\"a\",\"n\":[1]}}\n{\"u.id\":\"b\",\"u\":{\"n\":[2]}}\n";
    gives("--key u.id --value u.n.0", text, TWO, &[]);
    gives("--key u.id --value u", "{\"u\":{\"id\":1}}", &[("1", "{\"id\":1}")], &[]);
    refuses("--key u.name", text, &["\"u.id\"", "\"u.n\""]);
    refuses("--key u", text, &["--key u.NAME"]);
}

#[test]
fn records_with_no_key_are_skipped_on_request_and_counted() {
    let json = "{\"n\":0}\n{\"key\":\"a\",\"n\":1}\n{\"key\":null}\n{\"key\":\"b\",\"n\":2}\n";
    for text in ["n,key\n1,a\n3,\n4\n2,b\n", json] {
        gives("--skip-missing", text, TWO, &["skipped 2 rows"]);
    }
    refuses("", "n,key\n1,a\n3,\n", &["line 3", "--skip-missing"]);
    refuses("--key kye --skip-missing", json, &["no record has a key"]);
}

#[test]
fn joined_files_may_repeat_their_header() {
    gives("", "sep=;\nkey;n\na;1\n\u{feff}sep=;\nKey;N\nb;2\n", TWO, &["header"]);
    gives("--keys-only", "key,n\na,1\nb;2\n", &[("a", ""), ("b;2", "")], &["line 3"]);
    refuses("", "key,n\na,1\nn,key\n2,b\n", &["line 3", "another order"]);
    let stored = pairs(&[("key", "value"), ("value", "key")]);
    let sandbox = Sandbox::holding(&stored);
    sandbox.pipe(sandbox.run("export db --format csv").ok(), "import copy -").ok();
    assert_eq!(sandbox.contents("copy"), stored);
}

#[test]
fn several_files_are_each_read_in_their_own_way_and_taken_together() {
    let sandbox = Sandbox::new();
    sandbox.write("one", "key,n\nb,0\na,1\n");
    sandbox.write("two", "{\"key\":\"b\",\"value\":2}\n");
    sandbox.write("bad", "key,n\nc\n");
    sandbox.run("import db one bad").fails_naming(&["bad: line 2"]);
    sandbox.run("import db - -").fails_naming(&["only once"]);
    assert!(!sandbox.path("db").exists());
    sandbox.run("import db one two").ok();
    assert_eq!(sandbox.contents("db"), pairs(TWO));

    sandbox.pipe("c\n", "filter build one two - --kind counting --keys 100 -o f").ok();
    assert_eq!(sandbox.run("filter check f one one").ok(), "key,n\nb,0\na,1\nb,0\na,1\n");
    sandbox.run("filter remove f one two -o f").ok();
    assert_eq!(sandbox.pipe("a\nb\nc\n", "filter check f").ok(), "c\n");
}

#[test]
fn an_array_is_streamed_across_reads() {
    let numbers: Vec<_> = (0..150_000).map(|number| format!("{number}.5e1")).collect();
    let mut expected: Vec<_> = numbers.iter().map(|number| (&number[..], "")).collect();
    expected.sort();
    gives("", format!("[{}]", numbers.join(",")), &expected, &[]);
    let long = "é".repeat(400_000);
    gives("", format!("[{{\"key\":1,\"value\":\"{long}\"}}]"), &[("1", &long)], &[]);
    refuses("", "[\r\n{\"key\":1},\r\n\r\n{\"key\":\r\n}]", &["line 5", "invalid JSON"]);
    refuses("", "[{\"key\":1},]", &["trailing comma"]);
    refuses("", b"[{\"key\":\"\xe9\"}]", &["--encoding"]);
}

#[test]
fn a_record_may_have_only_so_many_parts() {
    let commas = ",".repeat(400_000);
    refuses("", &commas, &["line 1", "too many cells"]);
    refuses("", format!("key,value\n{commas}\n"), &["line 2", "too many cells"]);
    refuses("", format!("{{{}\"key\":1}}", "\"a\":1,".repeat(70_000)), &["too many fields"]);
}

#[test]
fn a_pipe_is_answered_past_what_is_skipped_and_judged_again_at_its_end() {
    let sandbox = Sandbox::new();
    sandbox.pipe("a\n", "filter build - -o f").ok();
    let mut child = sandbox.spawn("filter check f --absent --comment #");
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    child.stdin.as_ref().unwrap().write_all(b"Stock\n# a comment\n").unwrap();
    assert_eq!(answers.next().unwrap().unwrap(), "Stock");
    child.stdin.take().unwrap().write_all(b"key,value\na,1\n").unwrap();
    Outcome::of(child).fails_naming(&["--format csv"]);
}

#[test]
fn a_trace_has_its_columns_through_a_pipe_too() {
    let json = "{\"op\":\"put\",\"key\":\"a\"}\n{\"op\":\"delete\",\"key\":\"a\"}\n";
    for text in ["op,key\nput,a\ndelete,a\n", json] {
        let report = Sandbox::new().pipe(text, "bench trace - --filter bloom --json").ok();
        assert!(report.contains("\"deletes\": 1"), "{report}");
    }
}
