//! The requests that are sent, each with its time-out, its retries and its count.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use object_store::path::Path;
use object_store::{GetOptions, ObjectStoreExt, PutMode};
use tokio::sync::Semaphore;

use super::address::Address;
use super::runtime::{Pending, Runtime};
use crate::base::error::{During, Result};
use crate::fs::Traffic;

const MAX_REQUESTS_AT_ONCE: usize = 128;
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Client {
    runtime: Arc<Runtime>,
    pub line: Line,
}

/// What a request takes with it to the runtime's threads.
#[derive(Clone)]
pub struct Line {
    address: Arc<Address>,
    turns: Arc<Semaphore>,
    requests: Arc<AtomicU64>,
    received_bytes: Arc<AtomicU64>,
    pub retries: u32,
    pub timeout: Duration,
}

/// Why a body is not the one that was asked for, if it is not.
pub type Verdict = Result<(), &'static str>;

impl Client {
    pub fn new(address: Address) -> Result<Self> {
        let runtime = Runtime::new().during("connect to", address.label.as_ref())?;
        let line = Line {
            address: Arc::new(address),
            turns: Arc::new(Semaphore::new(MAX_REQUESTS_AT_ONCE)),
            requests: Arc::default(),
            received_bytes: Arc::default(),
            retries: 6,
            timeout: Duration::from_secs(30),
        };
        Ok(Self { runtime: Arc::new(runtime), line })
    }

    pub fn with_own_counters(&self) -> Self {
        let (requests, received_bytes) = Default::default();
        Self { line: Line { requests, received_bytes, ..self.line.clone() }, ..self.clone() }
    }

    pub fn traffic(&self) -> Traffic {
        let Line { requests, received_bytes, .. } = &self.line;
        Traffic { requests: requests.load(Relaxed), bytes: received_bytes.load(Relaxed) }
    }

    pub fn label(&self) -> &str {
        &self.line.address.label
    }

    /// What messages call an object.
    pub fn path_of(&self, name: &str) -> PathBuf {
        format!("{}/{name}", self.label()).into()
    }

    /// Reads an object or a range of it, of about `bytes`. A body that fails `check` is asked for
    /// again, and in the end gives `InvalidData`.
    pub fn get(
        &self,
        name: &str,
        range: Option<Range<u64>>,
        bytes: u64,
        check: impl Fn(&[u8]) -> Verdict + Send + Sync + 'static,
    ) -> Pending<Bytes> {
        let (line, path) = (self.line.clone(), self.locate(name));
        self.runtime.start(async move {
            let attempt = || async {
                let options = GetOptions::default().with_range(range.clone());
                let get =
                    async { line.address.store.get_opts(&path, options).await?.bytes().await };
                let body = line.in_time(bytes, get).await?;
                line.received_bytes.fetch_add(body.len() as u64, Relaxed);
                check(&body).map_err(|reason| io::Error::new(ErrorKind::InvalidData, reason))?;
                Ok(body)
            };
            line.persist(attempt).await
        })
    }

    /// After a retry, `AlreadyExists` may speak of this very object.
    pub fn put(&self, name: &str, body: Bytes, mode: PutMode) -> Pending<()> {
        let (line, path) = (self.line.clone(), self.locate(name));
        self.runtime.start(async move {
            let put =
                || line.address.store.put_opts(&path, body.clone().into(), mode.clone().into());
            line.persist(|| line.in_time(body.len() as u64, put())).await.map(drop)
        })
    }

    /// An object that is gone already is no failure.
    pub fn delete(&self, name: &str) -> Pending<()> {
        let (line, path) = (self.line.clone(), self.locate(name));
        self.runtime.start(async move {
            match line.persist(|| line.in_time(0, line.address.store.delete(&path))).await {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
                deleted => deleted,
            }
        })
    }

    /// The names and sizes of the objects right in `folder`.
    pub fn list(&self, folder: &str) -> Result<Vec<(String, u64)>> {
        let (line, path) = (self.line.clone(), self.locate(folder));
        let listing = self.runtime.start(async move {
            let attempt = || async {
                let (mut objects, mut found) = (line.address.store.list(Some(&path)), Vec::new());
                while let Some(object) =
                    line.in_time(0, async { objects.next().await.transpose() }).await?
                {
                    let is_child = object.location.parts().count() == path.parts().count() + 1;
                    let name = object.location.filename().filter(|_| is_child);
                    found.extend(name.map(|name| (name.to_owned(), object.size)));
                }
                Ok(found)
            };
            line.persist(attempt).await
        });
        listing.wait().during("list", &self.path_of(folder))
    }

    fn locate(&self, name: &str) -> Path {
        self.line.address.prefix.parts().chain(name.split('/').map(Into::into)).collect()
    }
}

impl Line {
    /// Repeats `attempt`, after ever longer pauses, while its failure may pass.
    async fn persist<T, F>(&self, attempt: impl Fn() -> F) -> io::Result<T>
    where
        F: Future<Output = io::Result<T>>,
    {
        use ErrorKind::{InvalidData, Other, TimedOut};
        let _turn = self.turns.acquire().await;
        let (mut retries, mut pause) = (self.retries, FIRST_PAUSE);
        loop {
            self.requests.fetch_add(1, Relaxed);
            match attempt().await {
                Err(error)
                    if retries > 0 && matches!(error.kind(), InvalidData | Other | TimedOut) => {}
                outcome => return outcome,
            }
            // Requests that were throttled together must not come back together.
            let share = 0.5 + (RandomState::new().hash_one(()) % 512) as f64 / 1024.0;
            tokio::time::sleep(pause.mul_f64(share)).await;
            (retries, pause) = (retries - 1, LONGEST_PAUSE.min(3 * pause));
        }
    }

    async fn in_time<T>(
        &self,
        bytes: u64,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<T> {
        use object_store::Error::*;
        let limit = self.timeout.saturating_mul(((bytes >> 20) as u32).saturating_add(1));
        let late = |_| io::Error::new(ErrorKind::TimedOut, format!("no answer within {limit:?}"));
        tokio::time::timeout(limit, request).await.map_err(late)?.map_err(|error| {
            let kind = match error {
                NotFound { .. } => ErrorKind::NotFound,
                AlreadyExists { .. } | Precondition { .. } => ErrorKind::AlreadyExists,
                PermissionDenied { .. } | Unauthenticated { .. } => ErrorKind::PermissionDenied,
                NotImplemented { .. } | NotSupported { .. } => ErrorKind::Unsupported,
                InvalidPath { .. } => ErrorKind::InvalidInput,
                _ => ErrorKind::Other,
            };
            io::Error::new(kind, self.address.secrets.hide(&with_root_cause(&error)))
        })
    }
}

/// An HTTP client's message leaves out such things as "connection refused".
fn with_root_cause(error: &dyn std::error::Error) -> String {
    let root = std::iter::successors(error.source(), |cause| cause.source()).last();
    let message = error.to_string();
    match root.map(ToString::to_string) {
        Some(root) if !message.contains(&root) => format!("{message}: {root}"),
        _ => message,
    }
}
