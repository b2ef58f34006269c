//! What holds for every command.

use crate::sandbox::{Outcome, Sandbox, pairs};

const READING_COMMANDS: [&str; 7] = [
    "get db k",
    "scan db",
    "stats db",
    "keyspaces db",
    "export db",
    "verify db",
    "checkpoint db copy",
];

#[test]
fn only_put_and_import_create_a_store() {
    let sandbox = Sandbox::new();

    for command in READING_COMMANDS.iter().chain(&["delete db k", "compact db", "repair db new"]) {
        sandbox.run(command).fails_naming(&["db"]);
        assert!(sandbox.files(".").is_empty(), "{command}");
    }
}

#[test]
fn reading_commands_change_no_file() {
    let sandbox = Sandbox::holding(&pairs(&[("k", "v")]));
    let before = sandbox.files("db");

    for command in READING_COMMANDS {
        sandbox.run(command).ok();
        assert_eq!(sandbox.files("db"), before, "{command}");
    }
}

#[test]
fn beside_a_live_writer_reading_works_and_writing_is_refused() {
    let sandbox = Sandbox::new();
    let db = sandbox.open();
    db.put("k", "only in the log").unwrap();

    for command in READING_COMMANDS {
        sandbox.run(command).ok();
    }
    assert_eq!(sandbox.run("get db k").ok(), "only in the log\n");
    assert_eq!(sandbox.run("get copy k").ok(), "only in the log\n");

    for command in ["put db k v", "delete db k", "compact db", "import db -"] {
        sandbox.pipe("k\n", command).fails_naming(&["locked"]);
    }
    assert_eq!(sandbox.contents("db"), pairs(&[("k", "only in the log")]));
}

#[test]
fn a_directory_of_other_files_is_left_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("thesis.txt", "mine\n");
    let before = sandbox.files(".");

    for (command, cause) in [
        ("put . k v", "holds other files"),
        ("import . thesis.txt", "holds other files"),
        ("import thesis.txt thesis.txt", "cannot list"),
    ] {
        sandbox.run(command).fails_naming(&[cause]);
        assert_eq!(sandbox.files("."), before, "{command}");
    }
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let sandbox = Sandbox::holding(&pairs(&[("k", "v")]));

    for command in ["get db k", "scan db", "stats db", "stats db --json", "export db", "verify db"]
    {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let child = sandbox.command(command).stdout(writer).spawn().unwrap();
        assert_eq!(Outcome::of(child).exits(0).stderr, "", "{command}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_under_standard_output_is_an_error() {
    let sandbox = Sandbox::holding(&pairs(&[("k", "v")]));

    for command in ["get db k", "scan db", "stats db", "export db"] {
        let full = std::fs::File::create("/dev/full").unwrap();
        let child = sandbox.command(command).stdout(full).spawn().unwrap();
        Outcome::of(child).fails_naming(&["No space left"]);
    }
}

#[test]
fn escape_sequences_in_messages_stay_text() {
    let sandbox = Sandbox::holding(&pairs(&[("k", "v")]));
    sandbox.write("bad.csv", "\x1b[2J,b\n");

    for (command, escaped) in [
        ("get \x1b[2J k", r"\x1b[2J"),
        ("get db \x1b[2J", r"\x1b[2J"),
        ("import db bad.csv", r"\x1b[2J"),
        ("scan db --limit \x1b]0;\x07\r\u{9b}", r"\xc2\x9b"),
    ] {
        let stderr = sandbox.run(command).stderr;
        assert!(stderr.contains(escaped), "{command:?}: {stderr:?}");
        let acts_on_terminal = |character: char| character.is_control() && character != '\n';
        assert!(!stderr.contains(acts_on_terminal), "{stderr:?}");
    }
}

#[test]
fn every_help_has_an_example() {
    let sandbox = Sandbox::new();
    let names = [
        "put",
        "get",
        "delete",
        "scan",
        "count",
        "keyspaces",
        "stats",
        "flush",
        "compact",
        "import",
        "export",
        "checkpoint",
        "verify",
        "repair",
    ];

    for name in names {
        let help = sandbox.run(&format!("{name} --help")).ok();
        assert!(help.contains(&format!("\n  skipstone {name} data")), "{help}");
    }
}

#[test]
fn each_shell_completes_commands_and_flags() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = Sandbox::new().run(&format!("completions {shell}")).ok();
        assert!(script.contains("checkpoint"), "{shell}");
        assert!(script.contains("skip-missing"), "{shell}");
    }
}
