//! CSV, TSV and columns between spaces.

use super::expect::{TWO_PAIRS, gives, refuses};
use crate::sandbox::{Sandbox, pairs};

#[test]
fn runs_of_spaces_separate_columns() {
    let hosts = "# hosts\n1 \t a\n  2  b alias # old\n";
    gives(
        "--delimiter space --no-header --key 2 --value 1 --comment #",
        hosts,
        TWO_PAIRS,
        &["line 3"],
    );
    gives("--delimiter space", "key   n\n---   -\na     1 \n\"b\"\t2\n", TWO_PAIRS, &[]);
    gives("--delimiter space --key #id --comment #", "# id n\na 1\nb 2 # x\n", TWO_PAIRS, &[]);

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
fn records_with_no_key_are_skipped_on_request_and_counted() {
    let json = "{\"n\":0}\n{\"key\":\"a\",\"n\":1}\n{\"key\":null}\n{\"key\":\"b\",\"n\":2}\n";
    for text in ["n,key\n1,a\n3,\n4\n2,b\n", json] {
        gives("--skip-missing", text, TWO_PAIRS, &["skipped 2 rows"]);
    }

    refuses("", "n,key\n1,a\n3,\n", &["line 3", "--skip-missing"]);
    refuses("--key kye --skip-missing", json, &["no record has a key"]);
}

#[test]
fn joined_files_may_repeat_their_header() {
    gives("", "sep=;\nkey;n\na;1\n\u{feff}sep=;\nKey;N\nb;2\n", TWO_PAIRS, &["header"]);
    gives("--keys-only", "key,n\na,1\nb;2\n", &[("a", ""), ("b;2", "")], &["line 3"]);
    refuses("", "key,n\na,1\nn,key\n2,b\n", &["line 3", "another order"]);

    // A pair that looks like the header is not lost on its way out and back.
    let stored = pairs(&[("key", "value"), ("value", "key")]);
    let sandbox = Sandbox::holding(&stored);
    let exported = sandbox.run("export db --format csv").ok();
    sandbox.pipe(exported, "import copy -").ok();
    assert_eq!(sandbox.contents("copy"), stored);
}

#[test]
fn a_record_may_have_only_so_many_parts() {
    let commas = ",".repeat(400_000);
    refuses("", &commas, &["line 1", "too many cells"]);
    refuses("", format!("key,value\n{commas}\n"), &["line 2", "too many cells"]);
    refuses("", format!("{{{}\"key\":1}}", "\"a\":1,".repeat(70_000)), &["too many fields"]);
}
