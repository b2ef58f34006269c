//! Runs requests on threads of their own, for callers that block.

use std::collections::VecDeque;
use std::io;
use std::sync::mpsc;

use tokio::task::AbortHandle;

use crate::base::runtime::process::Process;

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
        let threads = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .thread_name("skipstone-remote")
            .enable_all()
            .build()?;
        Ok(Self { threads: Some(threads), process: Process::current() })
    }

    pub fn start<T: Send + 'static>(
        &self,
        work: impl Future<Output = io::Result<T>> + Send + 'static,
    ) -> Pending<T> {
        // Tokio's own ways to wait panic on a thread of the caller's runtime.
        let (sender, outcome) = mpsc::channel();
        match &self.threads {
            Some(threads) if self.process.is_current() => {
                let task = threads.spawn(async move {
                    // The caller may have stopped waiting.
                    let _ = sender.send(work.await);
                });
                Pending { outcome, task: Some(task.abort_handle()) }
            }
            _ => {
                let reason = "this handle was copied by a fork, which its threads were not";
                let _ = sender.send(Err(io::Error::other(reason)));
                Pending { outcome, task: None }
            }
        }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let Some(threads) = self.threads.take() else { return };
        if self.process.is_current() {
            // A plain drop waits, which is not allowed inside another runtime.
            threads.shutdown_background();
        } else {
            // The threads are in the parent process.
            std::mem::forget(threads);
        }
    }
}

impl<T> Pending<T> {
    pub fn wait(self) -> io::Result<T> {
        match self.outcome.recv() {
            Ok(outcome) => outcome,
            Err(mpsc::RecvError) => Err(io::Error::other("the request panicked")),
        }
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        if let Some(task) = &self.task {
            task.abort();
        }
    }
}

/// Keeps `count` requests under way. Each step of `requests` must start one, and this takes those
/// steps ahead of its caller.
pub fn start_ahead<T>(count: usize, requests: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
    let mut requests = requests.fuse();
    let mut under_way = VecDeque::new();
    std::iter::from_fn(move || {
        let room = count - under_way.len();
        under_way.extend(requests.by_ref().take(room));
        under_way.pop_front()
    })
}
