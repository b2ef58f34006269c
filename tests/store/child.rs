//! For tests that change a whole process: its logger, its limits, its threads.

use std::path::PathBuf;
use std::process::Command;

const IS_CHILD: &str = "SKIPSTONE_TEST_CHILD";

/// Runs `test`, which is the body of the calling test, in a process of its own.
pub fn alone(test: impl FnOnce()) {
    if std::env::var_os(IS_CHILD).is_some() {
        return test();
    }
    let (thread, program) = (std::thread::current(), std::env::current_exe().unwrap());
    // An emulator, where the tests are for another processor.
    let runner = std::env::var_os("SKIPSTONE_RUNNER");
    let mut command = Command::new(runner.as_deref().unwrap_or(program.as_os_str()));
    command.args(runner.map(|_| &program));
    command.args(["--exact", thread.name().unwrap(), "--include-ignored", "--nocapture"]);
    let output = command.env(IS_CHILD, "1").output().unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success() && out.contains("1 passed"), "{}\n{out}\n{err}", output.status);
    print!("{out}");
}

/// Wine has a `/proc/self` too, but it is that of the server which opens files for all programs.
fn own(name: &str) -> Option<PathBuf> {
    cfg!(target_os = "linux").then(|| ["/proc/self", name].iter().collect())
}

/// What this process's descriptors are open to, on Linux.
pub fn open_files() -> Option<Vec<PathBuf>> {
    let descriptors = std::fs::read_dir(own("fd")?).ok()?;
    Some(descriptors.filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok()).collect())
}

/// A number from this process's status on Linux, such as `VmHWM` in KiB, or `Threads`.
pub fn status(name: &str) -> Option<u64> {
    let status = std::fs::read_to_string(own("status")?).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    line.split_whitespace().next()?.parse().ok()
}

/// By how many KiB `work` raises the resident memory at its peak, on Linux.
pub fn peak_growth(work: impl FnOnce()) -> Option<u64> {
    let before = own("clear_refs")
        .and_then(|file| std::fs::write(file, "5").ok())
        .and_then(|()| status("VmHWM"));
    work();
    Some(status("VmHWM")?.saturating_sub(before?))
}
