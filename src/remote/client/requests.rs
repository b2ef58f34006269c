//! The requests that are sent: get, put, delete and list.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use futures_util::TryStreamExt;
use tokio::sync::Semaphore;

use super::retry::RetryPolicy;
use super::runtime::{Pending, Runtime};
use crate::base::error::{During, Result};
use crate::fs::Traffic;
use crate::remote::service::{Address, Listed, Service, WriteMode};

const MAX_REQUESTS_AT_ONCE: usize = 128;

#[derive(Clone)]
pub struct Client {
    runtime: Arc<Runtime>,
    label: Arc<str>,
    connection: Connection,
}

/// What a request takes with it to the runtime's threads.
#[derive(Clone)]
struct Connection {
    service: Arc<dyn Service>,
    policy: RetryPolicy,
    /// One for each request that may be under way.
    permits: Arc<Semaphore>,
    counters: Arc<Counters>,
}

#[derive(Default)]
struct Counters {
    requests: AtomicU64,
    received_bytes: AtomicU64,
}

/// Says why a body is not the one that was asked for, if it is not.
pub trait BodyCheck: Fn(&[u8]) -> Result<(), &'static str> + Send + Sync + 'static {}

impl<F: Fn(&[u8]) -> Result<(), &'static str> + Send + Sync + 'static> BodyCheck for F {}

impl Client {
    pub fn new(address: Address) -> Result<Self> {
        let runtime = Runtime::new().during("connect to", address.label.as_ref())?;
        let connection = Connection {
            service: address.service,
            policy: RetryPolicy::default(),
            permits: Arc::new(Semaphore::new(MAX_REQUESTS_AT_ONCE)),
            counters: Arc::default(),
        };
        Ok(Self { runtime: Arc::new(runtime), label: address.label.into(), connection })
    }

    pub fn policy_mut(&mut self) -> &mut RetryPolicy {
        &mut self.connection.policy
    }

    /// A clone whose [`traffic`](Self::traffic) starts at zero.
    pub fn with_own_counters(&self) -> Self {
        let mut client = self.clone();
        client.connection.counters = Arc::default();
        client
    }

    pub fn traffic(&self) -> Traffic {
        let Counters { requests, received_bytes } = &*self.connection.counters;
        Traffic { requests: requests.load(Relaxed), bytes: received_bytes.load(Relaxed) }
    }

    /// What messages call the place of the backups.
    pub fn label(&self) -> &str {
        &self.label
    }

    /// What messages call an object.
    pub fn path_of(&self, name: &str) -> PathBuf {
        format!("{}/{name}", self.label).into()
    }

    pub fn stages_puts(&self) -> bool {
        self.connection.service.stages_puts()
    }

    /// Fetches an object of about `bytes`. A body that fails `check` is asked for again, and in
    /// the end gives `InvalidData`.
    pub fn get(&self, name: &str, bytes: u64, check: impl BodyCheck) -> Pending<Bytes> {
        let connection = self.connection.clone();
        let name = name.to_owned();
        self.runtime.start(async move {
            let attempt = || async {
                let request = connection.service.get(&name, None);
                let body = connection.policy.transfer_in_time(bytes, request).await?;
                connection.accept(body, &check)
            };
            connection.send(attempt).await
        })
    }

    /// Fetches a part of an object. Only its length is checked.
    pub fn get_range(&self, name: &str, range: Range<u64>) -> Pending<Bytes> {
        let connection = self.connection.clone();
        let name = name.to_owned();
        let bytes = range.end - range.start;
        let check = move |body: &[u8]| {
            if body.len() as u64 == bytes { Ok(()) } else { Err("the answer has the wrong length") }
        };
        self.runtime.start(async move {
            let attempt = || async {
                let request = connection.service.get(&name, Some(range.clone()));
                let body = connection.policy.in_time(bytes, request).await?;
                connection.accept(body, &check)
            };
            connection.send(attempt).await
        })
    }

    /// After a retry, `AlreadyExists` may speak of this very object.
    pub fn put(&self, name: &str, body: Bytes, mode: WriteMode) -> Pending<()> {
        let connection = self.connection.clone();
        let name = name.to_owned();
        self.runtime.start(async move {
            let attempt = || {
                let request = connection.service.put(&name, body.clone(), mode);
                connection.policy.transfer_in_time(body.len() as u64, request)
            };
            connection.send(attempt).await
        })
    }

    /// An object that is gone already is no failure.
    pub fn delete(&self, name: &str) -> Pending<()> {
        let connection = self.connection.clone();
        let name = name.to_owned();
        self.runtime.start(async move {
            let attempt = || connection.policy.in_time(0, connection.service.delete(&name));
            match connection.send(attempt).await {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
                outcome => outcome,
            }
        })
    }

    /// The objects right in `folder`.
    pub fn list(&self, folder: &str) -> Result<Vec<Listed>> {
        let connection = self.connection.clone();
        let name = folder.to_owned();
        let listing =
            self.runtime.start(async move { connection.send(|| connection.list(&name)).await });
        listing.wait().during("list", &self.path_of(folder))
    }
}

impl Connection {
    /// Makes the attempts of one request, and counts them.
    async fn send<T, F>(&self, attempt: impl Fn() -> F) -> io::Result<T>
    where
        F: Future<Output = io::Result<T>>,
    {
        let _permit = self.permits.acquire().await;
        let counted_attempt = || {
            self.counters.requests.fetch_add(1, Relaxed);
            attempt()
        };
        self.policy.repeat(counted_attempt).await
    }

    /// Counts a body that has arrived, and checks it.
    fn accept(&self, body: Bytes, check: &impl BodyCheck) -> io::Result<Bytes> {
        self.counters.received_bytes.fetch_add(body.len() as u64, Relaxed);
        match check(&body) {
            Ok(()) => Ok(body),
            Err(reason) => Err(io::Error::new(ErrorKind::InvalidData, reason)),
        }
    }

    /// The time limit holds for each step, since a listing can be of any length.
    async fn list(&self, folder: &str) -> io::Result<Vec<Listed>> {
        let mut listing = self.service.list(folder);
        let mut objects = Vec::new();
        while let Some(object) = self.policy.in_time(0, listing.try_next()).await? {
            objects.push(object);
        }
        Ok(objects)
    }
}
