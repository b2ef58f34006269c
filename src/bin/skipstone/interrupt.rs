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
const EXIT_INTERRUPTED: i32 = 130;

/// The processes of a pipeline get a signal one after another, and some by way of `sudo` or `ssh`.
const SIGNAL_DELAY: Duration = Duration::from_millis(20);

const REMOVAL_ATTEMPTS: usize = 100;

/// The directories to remove on an interrupt. While this is locked, no interrupt ends the process.
pub static SCRATCH_DIRS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Empty until the handlers are installed.
static IS_INTERRUPTED: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// Takes over the signals. Only the first call has an effect.
pub fn install_handlers() {
    IS_INTERRUPTED.get_or_init(|| {
        let flag = Arc::default();
        // If this fails, the signals still end the process, and leave the directories behind.
        let _ = set_handlers(&flag);
        flag
    });
}

/// Cleans up and ends the process if a signal has arrived.
pub fn exit_if_interrupted() {
    if let Some(flag) = IS_INTERRUPTED.get()
        && flag.load(Ordering::SeqCst)
    {
        clean_up_and_exit();
    }
}

/// Gives a signal time to arrive. For the end of a pipe, whose writer may have had it first.
pub fn wait_for_late_signal() {
    let has_handlers = IS_INTERRUPTED.get().is_some();
    if has_handlers {
        thread::sleep(SIGNAL_DELAY);
        exit_if_interrupted();
    }
}

/// Runs all of `work`, or none of it if the process has been interrupted.
pub fn uninterrupted<T>(work: impl FnOnce() -> T) -> T {
    exit_if_interrupted();
    let _exit_blocked = SCRATCH_DIRS.lock();
    work()
}

/// Removes a directory with all that it holds, as far as that can be done.
pub fn remove_dir(dir: &Path) {
    // A store's threads may add a file while the directory is being emptied.
    for _ in 0..REMOVAL_ATTEMPTS {
        if fs::remove_dir_all(dir).is_ok() || !dir.exists() {
            return;
        }
    }
}

fn clean_up_and_exit() -> ! {
    // The lock is held to the end, so a command that fails for want of its files stops at it.
    let dirs = SCRATCH_DIRS.lock();
    for dir in dirs.iter() {
        remove_dir(dir);
    }
    process::exit(EXIT_INTERRUPTED)
}

#[cfg(unix)]
fn set_handlers(flag: &Arc<AtomicBool>) -> anyhow::Result<()> {
    use std::io::{self, IsTerminal};

    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    use signal_hook::iterator::Signals;

    let mut signals = vec![SIGINT, SIGTERM];
    // `nohup` takes the output off the terminal, and must go on ignoring a hang-up.
    if io::stdout().is_terminal() || io::stderr().is_terminal() {
        signals.push(SIGHUP);
    }

    // No signal is taken over until there is a thread to act on it.
    let no_signals: [i32; 0] = [];
    let mut arrivals = Signals::new(no_signals)?;
    let handle = arrivals.handle();
    thread::Builder::new().spawn(move || {
        if arrivals.forever().next().is_some() {
            clean_up_and_exit();
        }
    })?;

    for signal in signals {
        handle.add_signal(signal)?;
        signal_hook::flag::register(signal, flag.clone())?;
    }
    Ok(())
}

#[cfg(not(unix))]
fn set_handlers(flag: &Arc<AtomicBool>) -> anyhow::Result<()> {
    let flag = flag.clone();
    ctrlc::set_handler(move || {
        flag.store(true, Ordering::SeqCst);
        clean_up_and_exit()
    })?;
    Ok(())
}
