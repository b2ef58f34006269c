//! `skipstone filter`, run as a process.
#![cfg(feature = "cli")]

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::ops::Range;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// A directory to run commands in.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_skipstone"));
        command.current_dir(&self.0).arg("filter").args(arguments.split(' '));
        command
    }

    #[track_caller]
    fn exits(&self, code: i32, arguments: &str) -> Output {
        let output = self.command(arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{arguments}: {message}");
        output
    }

    #[track_caller]
    fn run(&self, arguments: &str) -> String {
        String::from_utf8(self.exits(0, arguments).stdout).unwrap()
    }

    #[track_caller]
    fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"))).unwrap()
    }

    #[track_caller]
    fn refuses(&self, arguments: &str, cause: &str) {
        let message = String::from_utf8(self.exits(2, arguments).stderr).unwrap();
        assert!(message.contains(cause), "{arguments}: {message}");
    }
}

fn lines(keys: Range<u32>) -> String {
    keys.map(|key| format!("user{key}@example.org\n")).collect()
}

#[test]
fn plan_gives_the_textbook_figures() {
    let desk = Desk::new();
    assert!(desk.run("plan --keys 1,000,000 --fpr 1%").contains(" 9.59 "));
    assert_eq!(desk.json("plan --keys 256M --fpr 0.01")["hashes"], 7);

    assert!(desk.run("plan --keys 1e9 --bits 8e9").contains(" 2.16% "));
    let plan = desk.json("plan --keys 1e9 --bits-per-key 8");
    assert_eq!((&plan["bits"], &plan["hashes"]), (&8_000_000_000u64.into(), &6.into()));
    let others = plan["other_kinds"].as_array().unwrap();
    let kinds: Vec<_> = others.iter().map(|row| &row["kind"]).collect();
    assert_eq!(kinds, ["bloom", "counting", "ribbon"]);
    for row in others {
        assert!(row["false_positive_rate"].as_f64() <= plan["false_positive_rate"].as_f64());
    }
}

#[test]
fn check_splits_lines_into_maybe_present_and_surely_absent() {
    let desk = Desk::new();
    desk.write("in.txt", lines(0..2_000));
    desk.write("all.txt", lines(0..12_000));
    for kind in ["bloom", "classic", "counting", "classic --hash-family 3-wise --seed 4"] {
        desk.run(&format!("build in.txt --fpr 0.02 -o f --kind {kind}"));
        let (maybe, absent) = (desk.run("check f all.txt"), desk.run("check f all.txt --absent"));
        let false_positives = maybe.strip_prefix(&lines(0..2_000)).unwrap().lines().count();
        assert!((100..300).contains(&false_positives), "{kind}: {false_positives}");
        assert_eq!(absent.lines().count(), 10_000 - false_positives);
        assert_eq!(desk.exits(1, "check f in.txt --absent --count").stdout, b"0\n");
    }
}

#[test]
fn check_passes_on_whole_rows_under_their_header() {
    let desk = Desk::new();
    desk.write("ids.txt", "\u{feff}7\r\n\r\n 9 \r\n");
    desk.write("orders.csv", "item;Customer\n\"nuts; salted\";7\ntea;8\nfigs;9\n");
    desk.run("build ids.txt -o f");
    let passed = desk.run("check f orders.csv --key customer");
    assert_eq!(passed, "item;Customer\n\"nuts; salted\";7\nfigs;9\n");
}

#[test]
fn check_answers_each_line_of_a_pipe_at_once_and_ends_quietly_when_it_closes() {
    let desk = Desk::new();
    desk.write("keys.txt", "apple\n");
    desk.run("build keys.txt -o f");
    let mut command = desk.command("check f");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    child.stdin.as_ref().unwrap().write_all(b"pear\napple\n").unwrap();
    assert_eq!(answers.next().unwrap().unwrap(), "apple");
    drop(answers);
    child.stdin.take().unwrap().write_all(b"apple\n").unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn counted_keys_give_the_same_filter_as_announced_ones() {
    let desk = Desk::new();
    // More than waits in memory.
    desk.write("keys.txt", (0..300).map(|n| format!("{n:k>65535}\n")).collect::<String>());
    desk.run("build keys.txt -o counted");
    assert_eq!(desk.exits(0, "build keys.txt --keys 300 -o -").stdout, desk.read("counted"));
}

#[test]
fn filters_built_apart_merge_into_the_filter_of_all() {
    let desk = Desk::new();
    for (name, keys) in [("east", 0..3_000), ("west", 3_000..10_000), ("all", 0..10_000)] {
        desk.write("keys.txt", lines(keys));
        desk.run(&format!("build keys.txt --keys 10k -o {name}"));
    }
    desk.run("merge east west -o east");
    assert_eq!(desk.read("east"), desk.read("all"));

    let info = desk.json("info east");
    assert_eq!((&info["kind"], &info["bits"]), (&"bloom".into(), &100_352.into()));
    assert!(info["estimated_keys"].as_u64().unwrap().abs_diff(10_000) < 200);
    assert!((0.44..0.46).contains(&info["fill"].as_f64().unwrap()));
    assert!((0.007..0.012).contains(&info["false_positive_rate"].as_f64().unwrap()));
    assert!(desk.run("info east").contains("100,352"));

    desk.run("build keys.txt --bits 1024 -o small");
    desk.refuses("merge east small -o east", "differ in bits: 100352 and 1024");
    assert_eq!(desk.read("east"), desk.read("all"));
}

#[test]
fn counting_filters_forget_keys_and_compare_replicas() {
    let desk = Desk::new();
    desk.write("all.txt", lines(0..1_000));
    desk.write("gone.txt", lines(990..1_000));
    desk.run("build all.txt --kind counting -o ours");
    desk.run("remove ours gone.txt -o theirs");
    assert_eq!(desk.run("check ours all.txt --minus theirs"), lines(990..1_000));
    desk.exits(1, "check theirs all.txt --minus ours");

    let before = desk.read("theirs");
    desk.refuses("remove theirs all.txt -o theirs", "is not in theirs");
    assert_eq!(desk.read("theirs"), before);
}

#[test]
fn bad_input_is_named_and_leaves_every_file_as_it_was() {
    let desk = Desk::new();
    desk.write("keys.txt", lines(0..10));
    desk.write("latin1.txt", b"ok\ncaf\xe9\n");
    desk.run("build keys.txt -o f");
    let filter = desk.read("f");
    desk.write("cut", &filter[..filter.len() - 1]);
    for (arguments, cause) in [
        ("plan --keys 10 --fpr 1", "below 1"),
        ("plan --keys 10 --bits-per-key -1", "above 0"),
        ("plan --keys 1e18 --fpr 0.01", "2^48"),
        ("build latin1.txt -o f", "line 2"),
        ("build missing.txt -o f", "cannot read missing.txt"),
        ("build keys.txt --hashes 17 -o f", "1 to 16"),
        ("build keys.txt --seed 1 -o f", "--kind classic"),
        ("build keys.txt -o keys.txt", "the keys come from"),
        ("build keys.txt -o missing/f", "cannot write"),
        ("build --from-store missing -o f", "missing"),
        ("check keys.txt f", "another kind of file"),
        ("check f keys.txt --minus f", "--kind counting"),
        ("remove f keys.txt -o f", "--kind counting"),
        ("info cut", "cut short"),
    ] {
        desk.refuses(arguments, cause);
    }
    assert_eq!((desk.read("f"), desk.read("keys.txt")), (filter, lines(0..10).into()));
    assert_eq!(fs::read_dir(&desk.0).unwrap().count(), 4);
}

#[test]
fn a_filter_from_a_store_holds_its_live_keys() {
    let desk = Desk::new();
    let db = skipstone::Db::open(desk.0.path().join("store")).unwrap();
    lines(0..100).lines().for_each(|key| db.put(key, "value").unwrap());
    db.flush().unwrap();
    lines(0..40).lines().for_each(|key| db.delete(key).unwrap());
    drop(db);
    desk.write("live.txt", lines(40..100));
    desk.run("build --from-store store -o from-store");
    desk.run("build live.txt -o from-file");
    assert_eq!(desk.read("from-store"), desk.read("from-file"));
}
