//! `skipstone filter`, run as a process.
#![cfg(feature = "cli")]

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

/// A temporary directory in which `skipstone filter` is run. Arguments are split at spaces.
struct WorkDir {
    dir: TempDir,
}

impl WorkDir {
    fn new() -> Self {
        Self { dir: TempDir::new().unwrap() }
    }

    fn path(&self) -> &Path {
        self.dir.path()
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path().join(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path().join(name)).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_skipstone"));
        command.current_dir(self.path()).arg("filter").args(arguments.split(' '));
        command
    }

    /// Runs a command that must exit with `code`.
    #[track_caller]
    fn exits(&self, code: i32, arguments: &str) -> Output {
        let output = self.command(arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{arguments}: {message}");
        output
    }

    /// Runs a command that must succeed, and returns what it printed.
    #[track_caller]
    fn run(&self, arguments: &str) -> String {
        String::from_utf8(self.exits(0, arguments).stdout).unwrap()
    }

    #[track_caller]
    fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"))).unwrap()
    }

    /// Runs a command that must fail with a message that contains `cause`.
    #[track_caller]
    fn refuses(&self, arguments: &str, cause: &str) {
        let message = String::from_utf8(self.exits(2, arguments).stderr).unwrap();
        assert!(message.contains(cause), "{arguments}: {message}");
    }
}

/// A list of keys, one on each line.
fn lines(keys: Range<u32>) -> String {
    keys.map(|key| format!("user{key}@example.org\n")).collect()
}

fn rate_of(report: &Value) -> f64 {
    report["false_positive_rate"].as_f64().unwrap()
}

#[test]
fn plan_gives_the_textbook_figures() {
    let dir = WorkDir::new();
    assert!(dir.run("plan --keys 1,000,000 --fpr 1%").contains(" 9.59 "));
    assert_eq!(dir.json("plan --keys 256M --fpr 0.01")["hashes"], 7);
    assert!(dir.run("plan --keys 1e9 --bits 8e9").contains(" 2.16% "));

    let plan = dir.json("plan --keys 1e9 --bits-per-key 8");
    assert_eq!(plan["bits"], 8_000_000_000u64);
    assert_eq!(plan["hashes"], 6);

    let others = plan["other_kinds"].as_array().unwrap();
    let kinds: Vec<_> = others.iter().map(|other| &other["kind"]).collect();
    assert_eq!(kinds, ["bloom", "counting", "ribbon"]);
    for other in others {
        assert!(rate_of(other) <= rate_of(&plan), "{other}");
    }
}

#[test]
fn check_splits_lines_into_maybe_present_and_surely_absent() {
    let dir = WorkDir::new();
    dir.write("in.txt", lines(0..2_000));
    dir.write("all.txt", lines(0..12_000));
    for kind in ["bloom", "classic", "counting", "classic --hash-family 3-wise --seed 4"] {
        dir.run(&format!("build in.txt --fpr 0.02 -o f --kind {kind}"));

        let maybe = dir.run("check f all.txt");
        let false_positives = maybe.strip_prefix(&lines(0..2_000)).unwrap().lines().count();
        assert!((100..300).contains(&false_positives), "{kind}: {false_positives}");

        let absent = dir.run("check f all.txt --absent");
        assert_eq!(absent.lines().count(), 10_000 - false_positives);
        assert_eq!(dir.exits(1, "check f in.txt --absent --count").stdout, b"0\n");
    }
}

#[test]
fn check_passes_on_whole_rows_under_their_header() {
    let dir = WorkDir::new();
    dir.write("ids.txt", "\u{feff}7\r\n\r\n 9 \r\n");
    dir.write("orders.csv", "item;Customer\n\"nuts; salted\";7\ntea;8\nfigs;9\n");
    dir.run("build ids.txt -o f");
    let passed = dir.run("check f orders.csv --key customer");
    assert_eq!(passed, "item;Customer\n\"nuts; salted\";7\nfigs;9\n");
}

#[test]
fn check_answers_each_line_of_a_pipe_at_once_and_ends_quietly_when_it_closes() {
    let dir = WorkDir::new();
    dir.write("keys.txt", "apple\n");
    dir.run("build keys.txt -o f");

    let mut command = dir.command("check f");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut questions = child.stdin.take().unwrap();

    // The answer comes while the input is still open.
    questions.write_all(b"pear\napple\n").unwrap();
    assert_eq!(answers.next().unwrap().unwrap(), "apple");

    // The next answer has nowhere to go.
    drop(answers);
    questions.write_all(b"apple\n").unwrap();
    drop(questions);
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(output.stderr.is_empty(), "{output:?}");
}

#[test]
fn counted_keys_give_the_same_filter_as_announced_ones() {
    let dir = WorkDir::new();
    // These are more bytes than `build` keeps in memory while it counts.
    dir.write("keys.txt", (0..300).map(|n| format!("{n:k>65535}\n")).collect::<String>());

    dir.run("build keys.txt -o counted");
    let announced = dir.exits(0, "build keys.txt --keys 300 -o -").stdout;
    assert_eq!(announced, dir.read("counted"));
}

#[test]
fn filters_built_apart_merge_into_the_filter_of_all() {
    let dir = WorkDir::new();
    for (name, keys) in [("east", 0..3_000), ("west", 3_000..10_000), ("all", 0..10_000)] {
        dir.write("keys.txt", lines(keys));
        dir.run(&format!("build keys.txt --keys 10k -o {name}"));
    }
    dir.run("merge east west -o east");
    assert_eq!(dir.read("east"), dir.read("all"));

    let info = dir.json("info east");
    assert_eq!(info["kind"], "bloom");
    assert_eq!(info["bits"], 100_352);
    assert!(info["estimated_keys"].as_u64().unwrap().abs_diff(10_000) < 200);
    assert!((0.44..0.46).contains(&info["fill"].as_f64().unwrap()));
    assert!((0.007..0.012).contains(&rate_of(&info)));
    assert!(dir.run("info east").contains("100,352"));

    dir.run("build keys.txt --bits 1024 -o small");
    dir.refuses("merge east small -o east", "differ in bits: 100352 and 1024");
    assert_eq!(dir.read("east"), dir.read("all"));
}

#[test]
fn counting_filters_forget_keys_and_compare_replicas() {
    let dir = WorkDir::new();
    dir.write("all.txt", lines(0..1_000));
    dir.write("gone.txt", lines(990..1_000));
    dir.run("build all.txt --kind counting -o ours");
    dir.run("remove ours gone.txt -o theirs");
    assert_eq!(dir.run("check ours all.txt --minus theirs"), lines(990..1_000));
    dir.exits(1, "check theirs all.txt --minus ours");

    let before = dir.read("theirs");
    dir.refuses("remove theirs all.txt -o theirs", "is not in theirs");
    assert_eq!(dir.read("theirs"), before);
}

#[test]
fn bad_input_is_named_and_leaves_every_file_as_it_was() {
    let dir = WorkDir::new();
    dir.write("keys.txt", lines(0..10));
    dir.write("latin1.txt", b"ok\ncaf\xe9\n");
    dir.run("build keys.txt -o f");
    let filter = dir.read("f");
    dir.write("cut", &filter[..filter.len() - 1]);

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
        dir.refuses(arguments, cause);
    }

    assert_eq!(dir.read("f"), filter);
    assert_eq!(dir.read("keys.txt"), lines(0..10).as_bytes());
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 4);
}

#[test]
fn a_filter_from_a_store_holds_its_live_keys() {
    let dir = WorkDir::new();
    let db = skipstone::Db::open(dir.path().join("store")).unwrap();
    for key in lines(0..100).lines() {
        db.put(key, "value").unwrap();
    }
    db.flush().unwrap();
    for key in lines(0..40).lines() {
        db.delete(key).unwrap();
    }
    drop(db);

    dir.write("live.txt", lines(40..100));
    dir.run("build --from-store store -o from-store");
    dir.run("build live.txt -o from-file");
    assert_eq!(dir.read("from-store"), dir.read("from-file"));
}
