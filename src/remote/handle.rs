//! The handle on a place for backups, and its settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use object_store::ObjectStore;

use super::client::Client;
use super::format::{Backup, Head, head};
use super::service::{Address, Settings, WriteMode};
use crate::base::error::Result;

/// The place in an object store that holds one store's backups. Clones share its connections.
///
/// Where a method takes an `id`, `None` stands for the latest backup.
#[derive(Clone)]
#[must_use]
pub struct Remote {
    pub(super) client: Client,
    is_single_writer: bool,
    report: Arc<dyn Fn(Progress) + Send + Sync>,
}

/// How far a backup or a restore has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The bytes that have arrived, or were there already.
    pub done_bytes: u64,
    /// The size of the store.
    pub total_bytes: u64,
}

impl Remote {
    /// The place at `url`: `s3://bucket/path`, `gs://…`, `az://…` or `file:///path`. Credentials
    /// and other settings come from the cloud's usual environment variables. No request is sent yet.
    pub fn from_url(url: impl AsRef<str>) -> Result<Self> {
        Self::at(Address::parse(url.as_ref(), Settings::Environment)?)
    }

    /// Like [`from_url`](Self::from_url), with `settings` in place of the environment. They are
    /// named like its variables, such as `AWS_ENDPOINT`.
    pub fn from_url_with(
        url: impl AsRef<str>,
        settings: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Result<Self> {
        let pairs = settings.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        Self::at(Address::parse(url.as_ref(), Settings::Given(pairs))?)
    }

    /// The place under `prefix` in an object store of your own.
    pub fn new(store: Arc<dyn ObjectStore>, prefix: &str) -> Result<Self> {
        Self::at(Address::in_store(store, prefix)?)
    }

    fn at(address: Address) -> Result<Self> {
        Ok(Self {
            client: Client::new(address)?,
            is_single_writer: false,
            report: Arc::new(|_| {}),
        })
    }

    /// Promises that no two backups or prunes ever run here at once, so that no conditional put is
    /// needed. Without it, a service that has none gives [`Error::NoConditionalPuts`].
    ///
    /// [`Error::NoConditionalPuts`]: crate::Error::NoConditionalPuts
    pub fn single_writer(self, is_single_writer: bool) -> Self {
        Self { is_single_writer, ..self }
    }

    /// How often a failed request is sent again. The default is 6, which spans about 5 seconds.
    pub fn retries(mut self, retries: u32) -> Self {
        self.client.policy_mut().retries = retries;
        self
    }

    /// How long a request may take, and as long again for each MiB in it. The default is 30 seconds.
    ///
    /// To suit a slow link, the time for a piece of a file doubles whenever one is late, up to
    /// 64 times as much.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.client.policy_mut().timeout = timeout;
        self
    }

    /// Has `report` called, on the caller's thread, as a backup or a restore goes on.
    pub fn on_progress(self, report: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { report: Arc::new(report), ..self }
    }

    /// The backups, oldest first.
    pub fn backups(&self) -> Result<Vec<Backup>> {
        let head = Head::read(&self.client)?;
        head.require_up_to_date()?;
        Ok(head.catalog.backups)
    }

    pub(super) fn find(&self, id: Option<u64>) -> Result<Backup> {
        Head::read(&self.client)?.find(&self.client, id)
    }

    /// Whether `backup` is still in the catalog. If so, a piece that it lacks is damage, and
    /// otherwise the work of a prune.
    pub(super) fn still_lists(&self, backup: &Backup) -> Result<bool> {
        Ok(Head::read(&self.client)?.lists(backup))
    }

    /// How catalogs are to be put. It fails where that would not be safe.
    pub(super) fn catalog_write_mode(&self) -> Result<WriteMode> {
        if self.is_single_writer {
            return Ok(WriteMode::Overwrite);
        }
        head::require_conditional_puts(&self.client)?;
        Ok(WriteMode::CreateOnly)
    }

    pub(super) fn report(&self, progress: Progress) {
        (self.report)(progress);
    }

    /// A clone that counts its requests apart.
    pub(super) fn with_own_counters(&self) -> Self {
        Self { client: self.client.with_own_counters(), ..self.clone() }
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("url", &self.client.label()).finish_non_exhaustive()
    }
}
