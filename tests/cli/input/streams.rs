//! Several files at once, and pipes.

use std::io::{BufRead, BufReader, Write};

use super::expect::TWO_PAIRS;
use crate::sandbox::{Outcome, Sandbox, pairs};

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
    assert_eq!(sandbox.contents("db"), pairs(TWO_PAIRS));

    sandbox.pipe("c\n", "filter build one two - --kind counting --keys 100 -o f").ok();
    assert_eq!(sandbox.run("filter check f one one").ok(), "key,n\nb,0\na,1\nb,0\na,1\n");
    sandbox.run("filter remove f one two -o f").ok();
    assert_eq!(sandbox.pipe("a\nb\nc\n", "filter check f").ok(), "c\n");
}

#[test]
fn a_pipe_is_answered_past_what_is_skipped_and_judged_again_at_its_end() {
    let sandbox = Sandbox::new();
    sandbox.pipe("a\n", "filter build - -o f").ok();
    let mut child = sandbox.spawn("filter check f --absent --comment #");
    let mut questions = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();

    questions.write_all(b"Stock\n# a comment\n").unwrap();
    assert_eq!(answers.next().unwrap().unwrap(), "Stock");

    questions.write_all(b"key,value\na,1\n").unwrap();
    drop(questions);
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
