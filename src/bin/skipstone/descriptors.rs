//! The process's limit on file descriptors.

/// Linux allows no more than this unless it has been configured to.
#[cfg(unix)]
const MOST_WANTED: u64 = 1 << 20;

/// Raises the soft limit as far as the system allows.
///
/// A command that reads beside a writer must keep all of the store's files open, and the usual
/// soft limit of 256 or 1,024 is too low for a large store.
#[cfg(unix)]
pub fn raise_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let limits = getrlimit(Resource::Nofile);
    let soft_limit = limits.current.unwrap_or(u64::MAX);
    let hard_limit = limits.maximum.unwrap_or(u64::MAX);

    // macOS refuses values far below its hard limit, so this tries ever smaller ones.
    let mut wanted = hard_limit.min(MOST_WANTED);
    while wanted > soft_limit {
        if setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limits }).is_ok() {
            return;
        }
        wanted /= 2;
    }
}

/// Other systems have no such limit.
#[cfg(not(unix))]
pub fn raise_limit() {}
