//! An import takes all of a file or none of it.

use std::collections::BTreeMap;
use std::io::Write;
use std::process::Child;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::sandbox::{Outcome, Pairs, Sandbox, pairs};

#[test]
fn unsorted_rows_join_the_store_and_the_last_value_wins() {
    let old = pairs(&[("00007", "old"), ("kept", "old")]);
    let sandbox = Sandbox::holding(&old);

    // The first rows are sorted, so that both ways of staging are used.
    let mut random = StdRng::seed_from_u64(1);
    let mut model: BTreeMap<_, _> = old.into_iter().collect();
    let mut text = String::from("key,value\n");
    for row in 0..60_000 {
        let number = if row < 1_000 { row } else { random.random_range(0..20_000) };
        text += &format!("{number:05},{row}\n");
        model.insert(format!("{number:05}").into(), row.to_string().into());
    }

    let outcome = sandbox.pipe(text, "import db - --format csv").exits(0);
    assert!(outcome.stderr.contains("from 60,000 records"), "{}", outcome.stderr);
    let expected: Pairs = model.into_iter().collect();
    assert!(sandbox.contents("db") == expected);
}

#[test]
fn a_bad_last_line_leaves_every_file_as_it_was() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "old")]));
    let before = sandbox.files("db");

    let rows: String = (0..50_000).map(|number| format!("{number},new\n")).collect();
    let text = format!("key,value\na,new\n{rows}torn");
    sandbox.pipe(text, "import db - --filter ribbon").fails_naming(&["line 50003"]);
    assert_eq!(sandbox.files("db"), before);
}

#[test]
fn a_missing_file_creates_nothing() {
    let sandbox = Sandbox::new();
    sandbox.run("import deep/db nowhere.csv").fails_naming(&["nowhere.csv"]);
    assert!(sandbox.files(".").is_empty());
}

#[test]
fn an_empty_file_and_an_empty_directory_make_an_empty_store() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("db")).unwrap();
    assert_eq!(sandbox.pipe("", "import db -").exits(0).stderr, "imported 0 keys\n");
    assert_eq!(sandbox.contents("db"), []);
}

#[test]
fn an_endless_line_is_refused_early() {
    for (format, most_mebibytes) in [("lines", 1), ("csv", 18)] {
        let sandbox = Sandbox::new();
        let mut child = sandbox.spawn(&format!("import db - --format {format}"));
        let mut input = child.stdin.take().unwrap();

        let mebibyte = vec![b'x'; 1 << 20];
        let mut taken = 0;
        while taken < 64 && input.write_all(&mebibyte).is_ok() {
            taken += 1;
        }
        drop(input);

        Outcome::of(child).fails_naming(&["line 1 is too long"]);
        assert!(taken <= most_mebibytes, "{format} took {taken} MiB");
    }
}

/// An import that has read more than a pipe holds, and waits for the rest.
fn import_under_way(sandbox: &Sandbox) -> Child {
    let mut child = sandbox.spawn("import db -");
    let keys: String = (0..100_000).map(|number| format!("key {number}\n")).collect();
    child.stdin.as_mut().unwrap().write_all(keys.as_bytes()).unwrap();
    child
}

/// Sends the signal of Ctrl-C.
#[cfg(unix)]
fn interrupt(child: &Child) {
    use rustix::process::{Pid, Signal, kill_process};

    kill_process(Pid::from_child(child), Signal::INT).unwrap();
}

fn has_temporary_files(sandbox: &Sandbox, dir: &str) -> bool {
    sandbox.files(dir).keys().any(|name| name.starts_with("skipstone-tmp-"))
}

#[test]
fn a_killed_import_adds_nothing_and_the_next_clears_up_after_it() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "old")]));
    let mut child = import_under_way(&sandbox);

    sandbox.pipe("b\n", "import db -").ok();
    assert!(has_temporary_files(&sandbox, "db"), "a live import lost its files");

    child.kill().unwrap();
    child.wait().unwrap();
    sandbox.run("verify db").ok();
    sandbox.pipe("c\n", "import db -").ok();
    assert!(!has_temporary_files(&sandbox, "db"));
    assert_eq!(sandbox.contents("db"), pairs(&[("a", "old"), ("b", ""), ("c", "")]));
}

#[test]
#[cfg(unix)]
fn an_interrupted_import_leaves_nothing() {
    let sandbox = Sandbox::new();
    let mut child = import_under_way(&sandbox);
    let _still_open = child.stdin.take();
    assert!(has_temporary_files(&sandbox, "."));

    interrupt(&child);
    Outcome::of(child).exits(130);
    assert!(sandbox.files(".").is_empty());
}

#[test]
#[cfg(unix)]
fn the_end_of_an_interrupted_pipe_is_not_the_end_of_the_input() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "old")]));
    sandbox.write("f", "the old filter");
    let files_before = sandbox.files(".");
    let store_before = sandbox.files("db");

    // The signal races with the end of the pipe, so each command is tried many times.
    for command in ["import db -", "filter build - -o f"].repeat(10) {
        let mut child = sandbox.spawn(command);
        // More than a pipe holds, so that the command is reading by the end of this.
        let keys = format!("key\t{}", "\n".repeat(100_000));
        child.stdin.as_mut().unwrap().write_all(keys.as_bytes()).unwrap();

        interrupt(&child);
        Outcome::of(child).exits(130);
        assert!(sandbox.files(".") == files_before, "{command}");
        assert!(sandbox.files("db") == store_before, "{command}");
    }
}

#[test]
fn a_locked_store_is_reported_before_the_input_is_read() {
    let sandbox = Sandbox::new();
    let _writer = sandbox.open();
    let mut child = sandbox.spawn("import db -");
    let _still_open = child.stdin.take();
    Outcome::of(child).fails_naming(&["locked"]);
}

#[test]
#[cfg(unix)]
fn a_locked_store_is_reported_though_its_lock_file_was_removed() {
    let sandbox = Sandbox::new();
    let _writer = sandbox.open();
    std::fs::remove_file(sandbox.path("db/LOCK")).unwrap();
    sandbox.run("import db missing.csv").fails_naming(&["locked"]);
}

#[test]
#[cfg(unix)]
fn root_puts_no_temporary_files_in_another_users_store() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "old")]));
    let another_user = 54_321;
    if std::os::unix::fs::chown(sandbox.path("db"), Some(another_user), None).is_err() {
        crate::skip::say_skipped("only root can give a directory away");
        return;
    }

    let child = import_under_way(&sandbox);
    assert!(!has_temporary_files(&sandbox, "db"));
    Outcome::of(child).ok();
}
