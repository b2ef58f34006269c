//! `bench`, `explain` and `inspect`, run as a process.
#![cfg(feature = "cli")]

#[allow(dead_code, reason = "the other commands' tests use the rest")]
#[path = "cli/sandbox.rs"]
mod sandbox;

use std::fs;
use std::io::{self, Write};

use sandbox::{Outcome, Sandbox, pairs};
use serde_json::{Value, json};
use skipstone::{FilterPolicy, Options, PrefixRule};

fn parse(outcome: Outcome) -> Value {
    serde_json::from_slice(&outcome.stdout).unwrap()
}

fn column(rows: &Value, field: &str) -> Vec<Value> {
    rows.as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}

fn read_text(sandbox: &Sandbox, name: &str) -> String {
    fs::read_to_string(sandbox.path(name)).unwrap()
}

fn words(numbers: impl Iterator<Item = u32>) -> String {
    numbers.map(|number| format!("word-{number}\n")).collect()
}

/// Only Linux counts a process's reads. Elsewhere the report must say that they are unknown.
#[track_caller]
fn assert_kernel_agrees(report: &Value) {
    for run in report["runs"].as_array().unwrap() {
        assert!(run["disk_reads"].is_u64(), "{run}");
        if cfg!(target_os = "linux") {
            assert_eq!(run["kernel_reads"], run["disk_reads"], "{run}");
        } else {
            assert_eq!(run.get("kernel_reads"), Some(&Value::Null), "{run}");
        }
    }
}

#[track_caller]
fn assert_filters_avoid_nearly_all_reads(report: &Value) {
    let runs = report["runs"].as_array().unwrap();
    assert_eq!(column(&report["runs"], "filter"), ["none", "classic", "bloom", "ribbon"]);
    assert_eq!(report["parameters"]["levels"], json!([0, 5, 6]));
    let number = |run: &Value, field: &str| run[field].as_f64().unwrap();
    let baseline = number(&runs[0], "disk_reads");
    for run in &runs[1..] {
        let avoided = number(run, "reads_avoided");
        assert_eq!(avoided, baseline - number(run, "disk_reads"));
        assert!(avoided >= 0.985 * baseline, "{run}");

        let overhead = number(run, "filter_load_reads") + number(run, "filter_move_reads");
        assert!(overhead > 0.0, "{run}");
        assert_eq!(number(run, "net_reads_avoided"), avoided - overhead);

        let ratio =
            number(run, "false_positive_rate") / number(run, "expected_false_positive_rate");
        assert!((0.4..1.6).contains(&ratio), "{run}");
    }
    assert_kernel_agrees(report);
}

#[test]
fn bench_avoids_nearly_all_reads_and_the_kernel_agrees() {
    let sandbox = Sandbox::new();
    let report = parse(sandbox.run("bench --keys 30k --lookups 20k --temp-dir . --json").exits(0));
    assert_filters_avoid_nearly_all_reads(&report);
    assert_eq!(report["version"], env!("CARGO_PKG_VERSION"));
    assert_eq!(report["hardware"]["os"], std::env::consts::OS);
    assert!(sandbox.files(".").is_empty(), "the stores are removed");
}

#[test]
fn bench_stores_half_of_a_files_distinct_keys_and_looks_up_the_rest() {
    let keys = words((0..40_001).chain(0..500));
    let report = parse(Sandbox::new().pipe(keys, "bench --keys-from - --json").exits(0));
    assert_filters_avoid_nearly_all_reads(&report);
    assert_eq!(report["parameters"]["keys"], 20_001);
    assert_eq!(report["parameters"]["lookups"], 20_000);
}

#[test]
fn the_table_says_that_reads_may_have_come_from_the_page_cache() {
    let text = Sandbox::new().run("bench --keys 1 --lookups 1").ok();
    assert!(text.contains("net avoided"), "{text}");
    assert!(text.contains("may have come from the page cache"), "{text}");
}

#[test]
fn direct_reads_reach_the_device_or_are_refused_by_name() {
    let outcome = Sandbox::new().run("bench --keys 2k --lookups 100 --direct --json");
    if outcome.code != Some(0) {
        outcome.fails_naming(&["direct reads"]);
        // Written past the test runner's capture, so that it shows although the test passes.
        writeln!(io::stderr(), "skipped: the temporary directory has no direct reads").unwrap();
        return;
    }

    let unfiltered = &parse(outcome)["runs"][0];
    let reads = unfiltered["disk_reads"].as_u64().unwrap();
    let device_bytes = unfiltered["device_read_bytes"].as_u64().unwrap();
    assert!(reads > 400, "{unfiltered}");
    assert!(device_bytes >= reads * 4096, "{unfiltered}");
}

#[test]
fn a_replay_counts_what_a_stores_filters_avoid_and_changes_nothing() {
    let stored = words((0..2_000).step_by(2));
    let sandbox = Sandbox::holding(&stored.lines().map(|key| (key.into(), vec![1])).collect());
    sandbox.write("asked.txt", words(0..2_000));
    let _writer = sandbox.open();
    let before = sandbox.files("db");

    let report = parse(sandbox.run("bench --store db --keys-from asked.txt --json").exits(0));
    assert_eq!(column(&report["runs"], "filter"), ["none", "bloom"]);
    assert_eq!(column(&report["runs"], "keys_found"), [1_000, 1_000]);
    assert!((970..1_000).contains(&report["runs"][1]["reads_avoided"].as_u64().unwrap()));
    assert_eq!(sandbox.files("db"), before);
}

#[cfg(unix)]
#[test]
fn a_file_name_stays_text_in_every_format() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "1")]));
    let name = "=<script>\x1b[2J,\".txt";
    sandbox.write(name, "a\n");
    let command = format!("bench --store db --keys-from {name} --html report.html");
    assert!(sandbox.run(&command).ok().contains(r"=<script>\x1b[2J"));
    let page = read_text(&sandbox, "report.html");
    assert!(page.contains("=&lt;script&gt;") && !page.contains("<script"));

    let text = sandbox.run(&format!("{command} --csv")).ok();
    let mut table = csv::Reader::from_reader(text.as_bytes());
    let at = table.headers().unwrap().iter().position(|name| name == "parameter_keys_from");
    let cells: Vec<_> = table.records().map(|row| row.unwrap()[at.unwrap()].to_owned()).collect();
    assert_eq!(cells, ["'=<script>\u{fffd}[2J,\".txt"; 2]);
}

#[test]
fn a_page_has_a_labelled_chart_above_its_numbers_and_needs_no_other_file() {
    let sandbox = Sandbox::new();
    sandbox.run("bench sweep --keys 1k --lookups 1k --html page.html --svg chart.svg").ok();
    let page = read_text(&sandbox, "page.html");
    let chart = read_text(&sandbox, "chart.svg");
    assert!(chart.contains("bits per key") && chart.contains("false-positive rate (log scale)"));
    assert_eq!(page.split_once(&chart).unwrap().1.matches("<tr>").count(), 1 + 27);
    assert!(!page.contains("src=") && !page.contains("href="));
}

#[test]
fn the_text_and_the_page_lead_with_the_conclusion_and_the_first_chart_has_its_figures() {
    let sandbox = Sandbox::new();
    let command = "bench --keys 2k --lookups 900 --filter bloom";
    let report =
        parse(sandbox.run(&format!("{command} --json --html page.html --svg a.svg")).exits(0));
    let conclusion = report["conclusion"].as_str().unwrap();
    let reads = &report["runs"][1]["disk_reads"];
    assert!(conclusion.contains(&format!(" {reads} with bloom")), "{conclusion}");
    assert!(sandbox.run(command).ok().replace('\n', " ").starts_with(conclusion));

    let page = read_text(&sandbox, "page.html");
    let chart = read_text(&sandbox, "a.svg");
    assert!(page.contains(&format!("<body>\n<h1>{conclusion}</h1>")));
    assert!(chart.contains(&format!("\n{reads} (")) && chart.contains("% avoided)"), "{chart}");
}

#[test]
fn ycsb_takes_shares_sizes_and_filters_as_people_write_them_and_its_help_is_its_own() {
    let sandbox = Sandbox::new();
    let command = "bench ycsb c --records 200 --operations 50 --absent 50% --value-size 100B \
        --memtable-size 8KiB --cache-size 1MB --filter Ribbon:8,bloom --filter classic --json";
    let report = parse(sandbox.run(command).exits(0));
    assert_eq!(column(&report["runs"], "filter"), ["none", "ribbon:8", "bloom", "classic"]);
    let given = ["absent_share", "value_bytes", "memtable_bytes", "cache_bytes"];
    assert_eq!(given.map(|at| report["parameters"][at].clone()), [0.5, 100.0, 8_192.0, 1e6]);
    let help = sandbox.run("bench ycsb --help").ok();
    assert!(help.contains("up to 10M [default: 100k]") && !help.contains("100M"), "{help}");
}

#[test]
fn absurd_parameters_are_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.write("one.txt", "same\nsame\n");
    for (arguments, cause) in [
        ("--keys 0", "keys must be from 1 to 100,000,000"),
        ("--keys 1e12", "keys must be"),
        ("--lookups 1e15", "lookups must be"),
        ("--bits-per-key nan", "bits per key must be"),
        ("--bits-per-key -1", "bits per key must be"),
        ("--keys-from one.txt", "2 distinct keys"),
        ("--keys-from missing.txt", "missing.txt"),
        ("--store missing --keys-from one.txt", "not a Skipstone store"),
        ("--store missing", "--keys-from"),
        ("--key 5000", "--keys-from"),
        ("--html missing/page.html", "directory does not exist"),
        ("--temp-dir missing", "temporary directory in missing"),
        ("sweep --bits-per-key 8", "varies the bits"),
        ("sweep hash --direct", "in memory"),
        ("sweep probes --bits-per-key 1e9", "bits per key must be"),
        ("ycsb --absent 1.5", "from 0 to 1"),
        ("ycsb --absent 50", "0% to 100%"),
        ("--filter cuckoo", "none, classic, bloom or ribbon"),
        ("--filter bloom:many", "a number of bits"),
        ("--filter bloom:65", "bits per key must be"),
        ("--filter bloom+fast", "after each +"),
        ("--filter bloom+delimiter:ab", "one ASCII character"),
        ("--store missing --keys-from one.txt --filter bloom", "--filter"),
        ("--value-size 1GiB", "value size must be at most"),
        ("--value-size 1MB", "limit of 100 GB"),
        ("--memtable-size 64", "at least 4,096 bytes"),
        ("--keys 1k --value-size 100k --memtable-size 4KiB", "10,000 flushes"),
        ("sweep allocation --filter bloom:8", "varies the bits"),
        ("sweep probes --filter ribbon", "not ribbon"),
        ("ycsb --threads 0", "threads must be"),
        ("ycsb --threads 100000", "threads must be"),
        ("ycsb --keys 100M", "keys must be from 1 to 10,000,000"),
    ] {
        sandbox.run(&format!("bench {arguments}")).fails_naming(&[cause]);
    }
    assert_eq!(sandbox.files(".").len(), 1);
}

#[test]
fn explain_tells_what_each_table_did() {
    let sandbox = Sandbox::holding(&pairs(&[("a", "1"), ("c", "333"), ("m", "2"), ("z", "3")]));
    let db = sandbox.open();
    db.delete("m").unwrap();
    db.put("b", "").unwrap();
    db.flush().unwrap();
    for (key, code, reads, outcomes) in [
        ("c", 0, 1, &["absent", "skipped", "found"][..]),
        ("7a --hex", 0, 1, &["absent", "outside_key_range", "found"]),
        ("m", 1, 1, &["absent", "deleted"]),
        ("d", 1, 0, &["absent", "skipped", "skipped"]),
    ] {
        let explained = parse(sandbox.run(&format!("explain db {key} --json")).exits(code));
        assert_eq!(column(&explained["steps"], "outcome"), outcomes);
        assert_eq!(explained["disk_reads"], reads);
    }
    let text = sandbox.run("explain db c").ok();
    assert!(text.contains("skipped by the filter") && text.contains("3 bytes, with 1 disk read."));
    sandbox.run("explain missing c").fails_naming(&["not a Skipstone store"]);
    assert!(!sandbox.path("missing").exists());
}

#[test]
fn inspect_accounts_for_every_byte_of_a_table() {
    let sandbox = Sandbox::holding(&pairs(&[("a\x1b", "1"), ("z", "2")]));
    let (name, bytes) =
        sandbox.files("db").into_iter().find(|file| file.0.ends_with(".sst")).unwrap();
    let info = parse(sandbox.run(&format!("inspect db/{name} --json --hex")).exits(0));
    let sections = column(&info["sections"], "bytes");
    assert_eq!(sections.iter().filter_map(Value::as_u64).sum::<u64>(), bytes.len() as u64);
    assert_eq!(info["first_key"], "611b");
    assert_eq!(info["filter"]["kind"], "bloom");
    assert!(sandbox.run(&format!("inspect db/{name}")).ok().contains(r"a\x1b"));

    sandbox.write("cut.sst", &bytes[..bytes.len() / 2]);
    sandbox.run("inspect cut.sst").fails_naming(&["cut.sst"]);
    sandbox.run("inspect db").fails_naming(&["is a directory"]);
}

fn holding_rows(policy: FilterPolicy) -> Sandbox {
    let sandbox = Sandbox::new();
    let db = Options::default().filter(policy).open(sandbox.path("db")).unwrap();
    for id in (0..500u32).map(|number| number.wrapping_mul(0x9e37_79b9)) {
        db.put(format!("users/{id:08x}/name"), "").unwrap();
    }
    db.flush().unwrap();
    sandbox
}

#[test]
fn explain_and_inspect_show_prefix_rules_and_range_filters() {
    let rule = PrefixRule::EveryDelimiter(b'/');
    let sandbox = holding_rows(FilterPolicy::bloom(20.0).prefix_rule(rule).range_filter(20.0));
    for (scan, skipped_by) in [
        ("users/77777777/ --prefix", "prefix_rule"),
        ("users/77777777 --to users/77777778", "range_filter"),
    ] {
        let explained = parse(sandbox.run(&format!("explain db {scan} --json")).exits(1));
        assert_eq!(explained[skipped_by]["skips"], 1, "{explained}");
        assert_eq!(explained["disk_reads"], 0, "{explained}");
    }
    let text = sandbox.run("explain db users/ --prefix").ok();
    assert!(text.contains("Starts at users/00000000/name, with 1 disk read"), "{text}");

    let name = sandbox.files("db").into_keys().find(|name| name.ends_with(".sst")).unwrap();
    let info = parse(sandbox.run(&format!("inspect db/{name} --json")).exits(0));
    assert_eq!(info["filter"]["prefix_rule"], json!({ "every_delimiter": b'/' }));
    assert!(info["range_filter"]["memory_bytes"].as_u64() > Some(1_000));
    assert!(sandbox.run(&format!("inspect db/{name}")).ok().contains("up to every \"/\""));
}

#[test]
fn explain_tells_that_a_false_positive_is_remembered() {
    let sandbox = holding_rows(FilterPolicy::classic(0.01));
    let explained = parse(sandbox.run("explain db users/7 --json").exits(1));
    assert_eq!(column(&explained["steps"], "outcome"), ["absent", "false_positive"]);
    assert_eq!(explained["steps"][1]["remembered"], true, "{explained}");
    assert_eq!(explained["disk_reads"], 1, "{explained}");
}

#[test]
fn a_trace_of_keys_alone_is_a_read_through_cache_and_the_kernel_agrees() {
    let keys = words((0..3_000).map(|number| number * 7 % 3_000).chain(0..100));
    let report = parse(Sandbox::new().pipe(keys, "bench trace - --json").exits(0));
    let runs = &report["runs"];
    assert_eq!(column(runs, "filter"), ["none", "classic", "bloom", "ribbon"]);
    assert_eq!(column(runs, "keys_found"), [100; 4]);
    assert!(runs[2]["share_avoided"].as_f64() > Some(0.9), "{report}");
    assert_kernel_agrees(&report);
}

#[test]
fn a_trace_means_the_same_in_every_format_and_in_several_files() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "words",
        "put a 1\nSET b 2\nput c\ndel c\nget a\nget c\nscan a 1\nrange a z\nprefix c\n",
    );
    sandbox.write("load.csv", "key,size,Operation\na,1,put\nb,1k,set\nc,,put\nc,,delete\n");
    sandbox.write(
        "run.tsv",
        "op\tkey\tend\tlimit\nget\ta\nget\tc\nscan\ta\t\t1\nscan\ta\tz\nprefix\tc\n",
    );
    sandbox.write("bare.csv", "9,a,set\n9,b,add\n9,c,set\n9,c,delete\n");
    let reads = json!([
        { "op": "get", "key": "a" },
        { "op": "read", "key": "c" },
        { "op": "scan", "key": "a", "limit": 1 },
        { "op": "scan", "key": "a", "end": "z" },
        { "op": "prefix", "key": "c" },
    ]);
    sandbox.write("run.json", format!("{reads:#}"));
    let run =
        |files| parse(sandbox.run(&format!("bench trace {files} --filter bloom --json")).exits(0));
    for report in ["words", "load.csv run.tsv", "load.csv run.json"].map(run) {
        let counts = ["puts", "deletes", "gets", "scans", "entries_scanned", "empty_scans"];
        assert_eq!(counts.map(|at| report["parameters"][at].clone()), [3, 1, 2, 3, 3, 1]);
        assert_eq!(report["runs"][1]["keys_found"], 1);
    }
    assert_eq!(run("bare.csv --no-header --key 2 --op-column 3")["parameters"]["puts"], 3);
    assert_eq!(run("words words --operations 11")["parameters"]["puts"], 5);
    let titled = sandbox.pipe("my trace\nget a\n", "bench trace -").exits(0).stderr;
    assert!(titled.contains("line 2 looks like an operation"), "{titled}");
    assert_eq!(run("words --keys-only")["parameters"]["gets"], 9);
}

#[test]
fn a_trace_that_makes_no_sense_is_refused_with_its_line() {
    let sandbox = Sandbox::new();
    for (text, flags, causes) in [
        ("", "", &["no operations"][..]),
        ("op,key\nget,a\nfetch,b\n", "", &["trace: line 3", "\"fetch\" is not get"]),
        ("op,key\nscan,a\n", "", &["line 2", "an end or a limit"]),
        ("op,key,size\nput,a,big\n", "", &["line 2", "size \"big\""]),
        ("op,key,size\nput,a,1e9\n", "", &["line 2", "over the limit"]),
        ("op,key\nput,a\n", " --size-column bytes", &["no \"bytes\""]),
        ("get,a\nput,b\n", " --no-header", &["looks like an operation"]),
        ("get a\nget b c\n", "", &["line 2", "too many words"]),
        ("get a\nhello\n", "", &["line 2", "--keys-only"]),
    ] {
        sandbox.write("trace", text);
        sandbox.run(&format!("bench trace trace --temp-dir .{flags}")).fails_naming(causes);
    }
    assert_eq!(sandbox.files(".").len(), 1, "the stores are removed");
}
