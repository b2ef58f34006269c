//! Ctrl-C: it removes the temporary directories and ends the process, but never in mid-commit.
//!
//! Ctrl-C also kills the writer of a pipe, which looks like the end of the input. So the signal
//! handler itself sets a flag, and a command checks that before it makes anything permanent.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fs, process, thread};

use parking_lot::Mutex;

/// What a shell reports for a process that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

/// The processes of a pipeline get a signal one after another, and some by way of `sudo` or `ssh`.
const SIGNAL_DELAY: Duration = Duration::from_millis(20);

/// The directories to remove. Whoever holds the lock holds off the end of the process.
pub static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

static IS_INTERRUPTED: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// Takes over the signals. If that fails they still end the process, and leave the directories.
pub fn watch() {
    IS_INTERRUPTED.get_or_init(|| {
        let flag = Arc::default();
        let _ = set_handlers(&flag);
        flag
    });
}

/// Ends the process if it has been interrupted.
pub fn check() {
    if IS_INTERRUPTED.get().is_some_and(|flag| flag.load(Ordering::SeqCst)) {
        clean_up_and_exit();
    }
}

/// For the end of a pipe, whose writer may have had the signal first.
pub fn await_late_signal() {
    if IS_INTERRUPTED.get().is_some() {
        thread::sleep(SIGNAL_DELAY);
        check();
    }
}

/// Runs all of `work`, or none of it if the process has been interrupted.
pub fn commit<T>(work: impl FnOnce() -> T) -> T {
    check();
    let _held_off = TEMPORARY.lock();
    work()
}

pub fn remove(dir: &Path) {
    // A store's threads may add a file while the directory is being emptied.
    for _ in 0..100 {
        if fs::remove_dir_all(dir).is_ok() || !dir.exists() {
            return;
        }
    }
}

fn clean_up_and_exit() -> ! {
    // The lock is held to the end, so a command that fails for want of its files stops at it.
    let temporary = TEMPORARY.lock();
    temporary.iter().for_each(|dir| remove(dir));
    process::exit(INTERRUPTED)
}

#[cfg(unix)]
fn set_handlers(flag: &Arc<AtomicBool>) -> anyhow::Result<()> {
    use std::io::{self, IsTerminal};

    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

    // `nohup` takes the output off the terminal, and must go on ignoring a hang-up.
    let is_attended = io::stdout().is_terminal() || io::stderr().is_terminal();
    let signals = [SIGINT, SIGTERM].into_iter().chain(is_attended.then_some(SIGHUP));
    let mut arrivals = signal_hook::iterator::Signals::new([0; 0])?;
    let handle = arrivals.handle();
    thread::Builder::new().spawn(move || arrivals.forever().next().map(|_| clean_up_and_exit()))?;
    for signal in signals {
        handle.add_signal(signal)?;
        signal_hook::flag::register(signal, flag.clone())?;
    }
    Ok(())
}

#[cfg(not(unix))]
fn set_handlers(flag: &Arc<AtomicBool>) -> anyhow::Result<()> {
    let flag = flag.clone();
    Ok(ctrlc::set_handler(move || {
        flag.store(true, Ordering::SeqCst);
        clean_up_and_exit()
    })?)
}
