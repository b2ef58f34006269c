//! Runs requests on threads of their own, for callers that block.

use std::io;
use std::sync::mpsc;

use tokio::task::AbortHandle;

use crate::base::process::Process;

pub struct Runtime {
    /// `None` only while it drops.
    threads: Option<tokio::runtime::Runtime>,
    process: Process,
}

/// Work that is under way. Dropping this stops it.
pub struct Pending<T> {
    outcome: mpsc::Receiver<io::Result<T>>,
    task: Option<AbortHandle>,
}

impl Runtime {
    pub fn new() -> io::Result<Self> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let threads = builder.worker_threads(2).thread_name("skipstone-remote").enable_all();
        Ok(Self { threads: Some(threads.build()?), process: Process::current() })
    }

    pub fn start<T: Send + 'static>(
        &self,
        work: impl Future<Output = io::Result<T>> + Send + 'static,
    ) -> Pending<T> {
        // Tokio's own ways to wait panic on a thread of the caller's runtime.
        let (sender, outcome) = mpsc::channel();
        let Some(threads) = self.threads.as_ref().filter(|_| self.process.is_current()) else {
            let reason = "this handle was copied by a fork, which its threads were not";
            let _ = sender.send(Err(io::Error::other(reason)));
            return Pending { outcome, task: None };
        };
        let task = threads.spawn(async move { drop(sender.send(work.await)) });
        Pending { outcome, task: Some(task.abort_handle()) }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        match self.threads.take() {
            // A plain drop waits, which is not allowed inside another runtime.
            Some(threads) if self.process.is_current() => threads.shutdown_background(),
            threads => std::mem::forget(threads),
        }
    }
}

impl<T> Pending<T> {
    pub fn wait(self) -> io::Result<T> {
        self.outcome.recv().unwrap_or_else(|_| Err(io::Error::other("the request panicked")))
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        self.task.as_ref().inspect(|task| task.abort());
    }
}

/// Draws on `started` so far ahead that `count` of its items are under way at a time.
pub fn ahead<T>(count: usize, started: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
    let (mut started, mut under_way) = (started.fuse(), std::collections::VecDeque::new());
    std::iter::from_fn(move || {
        under_way.extend(started.by_ref().take(count - under_way.len()));
        under_way.pop_front()
    })
}
