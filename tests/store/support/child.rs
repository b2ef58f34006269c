//! For tests that change a whole process: its logger, its limits, its threads.
//! Also how a test says that it is skipped.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

const IS_CHILD: &str = "SKIPSTONE_TEST_CHILD";
const SKIPPED: &str = "skipped";

/// Runs `test`, which is the body of the calling test, in a process of its own.
pub fn alone(test: impl FnOnce()) {
    if std::env::var_os(IS_CHILD).is_some() {
        return test();
    }

    // The test harness names each thread after its test.
    let thread = std::thread::current();
    let arguments = ["--exact", thread.name().unwrap(), "--include-ignored", "--nocapture"];
    let output = this_program().args(arguments).env(IS_CHILD, "1").output().unwrap();

    let out = String::from_utf8_lossy(&output.stdout);
    let err = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && out.contains("1 passed"), "{}\n{out}\n{err}", output.status);
    print!("{out}");
    for notice in err.lines().filter(|line| line.starts_with(SKIPPED)) {
        say(notice);
    }
}

fn this_program() -> Command {
    let program = std::env::current_exe().unwrap();
    // An emulator, where the tests are for another processor.
    let Some(runner) = std::env::var_os("SKIPSTONE_RUNNER") else {
        return Command::new(program);
    };
    let mut command = Command::new(runner);
    command.arg(program);
    command
}

/// Says that the calling test, or a part of it, cannot run here.
pub fn skip(reason: &str) {
    let thread = std::thread::current();
    say(&format!("{SKIPPED} {}: {reason}", thread.name().unwrap_or("a test")));
}

/// Skips for lack of something that CI has. There `SKIPSTONE_REQUIRE_TOOLS` makes this a failure.
#[cfg(target_os = "linux")]
pub fn skip_unless_required(reason: &str) {
    let is_required = std::env::var_os("SKIPSTONE_REQUIRE_TOOLS").is_some();
    assert!(!is_required, "{reason}, and SKIPSTONE_REQUIRE_TOOLS is set");
    skip(reason);
}

/// Writes past the test harness, which hides what a passing test prints.
fn say(notice: &str) {
    std::io::stderr().write_all(format!("{notice}\n").as_bytes()).unwrap();
}

/// Runs `work` in a forked child, which then ends as a daemon's parent does, with no destructor.
/// The test must be running `alone`.
#[cfg(unix)]
pub fn in_fork(work: impl FnOnce()) {
    beside_fork(work, || {});
}

/// As `in_fork`, while the parent runs `parent_work`.
#[cfg(unix)]
#[allow(unsafe_code)]
pub fn beside_fork(child_work: impl FnOnce(), parent_work: impl FnOnce()) {
    // SAFETY: the test has the process to itself, and the child leaves by `_exit`.
    let child = unsafe { libc::fork() };
    assert!(child >= 0, "cannot fork");
    if child == 0 {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(child_work));
        // SAFETY: this runs no more code of the process.
        unsafe { libc::_exit(outcome.is_err().into()) };
    }

    parent_work();
    let mut status = -1;
    // SAFETY: the status outlives the call.
    unsafe { libc::waitpid(child, &mut status, 0) };
    assert_eq!(status, 0, "the child has failed");
}

/// Sets the soft limit on a resource of this process, and returns the one before. `None` is no limit.
#[cfg(unix)]
pub fn set_limit(resource: rustix::process::Resource, limit: Option<u64>) -> Option<u64> {
    use rustix::process::{Rlimit, getrlimit, setrlimit};
    let before = getrlimit(resource);
    setrlimit(resource, Rlimit { current: limit, ..before }).unwrap();
    before.current
}

#[cfg(unix)]
pub fn limit_descriptors(limit: u64) {
    set_limit(rustix::process::Resource::Nofile, Some(limit));
}

/// Opens files until `wanted` are open or the process has no descriptor left.
#[cfg(unix)]
pub fn take_descriptors(wanted: usize) -> Vec<std::fs::File> {
    std::iter::from_fn(|| std::fs::File::open("/dev/null").ok()).take(wanted).collect()
}

/// Whether `open_files` and `status` work. If not, this says that `what` goes unchecked.
///
/// Wine has a `/proc/self` too, but it is that of the server which opens files for all programs.
pub fn can_inspect_process(what: &str) -> bool {
    let is_linux = cfg!(target_os = "linux");
    if !is_linux {
        skip(&format!("checking {what} needs Linux"));
    }
    is_linux
}

/// What this process's descriptors are open to.
pub fn open_files() -> Vec<PathBuf> {
    let descriptors = std::fs::read_dir("/proc/self/fd").unwrap();
    // Another thread may close a descriptor meanwhile.
    descriptors.filter_map(|entry| std::fs::read_link(entry.unwrap().path()).ok()).collect()
}

/// A number from this process's status, such as `VmHWM` in KiB, or `Threads`.
pub fn status(name: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

/// Checks that `work` raises the resident memory, at its peak, by less than `limit_kib`.
#[track_caller]
pub fn assert_peak_growth_below(limit_kib: u64, work: impl FnOnce()) {
    if !can_inspect_process("the peak of memory") {
        return work();
    }
    // This resets the peak to what is resident now.
    if let Err(error) = std::fs::write("/proc/self/clear_refs", "5") {
        skip(&format!("the peak of memory cannot be reset: {error}"));
        return work();
    }

    let before = status("VmHWM");
    work();
    let growth = status("VmHWM").saturating_sub(before);
    assert!(growth < limit_kib, "{growth} KiB for a limit of {limit_kib}");
}
