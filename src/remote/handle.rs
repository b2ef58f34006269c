//! The handle on a place for backups, and its settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use object_store::ObjectStore;
use object_store::path::Path;

use super::address::{Address, Settings};
use super::catalog::{Backup, Catalog};
use super::client::Client;
use super::inventory::Inventory;
use crate::base::error::{Error, Result};

/// The place in an object store that holds one store's backups. Clones share its connections.
///
/// Where a method takes an `id`, `None` stands for the latest backup.
#[derive(Clone)]
#[must_use]
pub struct Remote {
    pub(super) client: Client,
    pub(super) is_single_writer: bool,
    pub(super) report: Arc<dyn Fn(Progress) + Send + Sync>,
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
        let settings = settings.into_iter().map(|(name, value)| (name.into(), value.into()));
        Self::at(Address::parse(url.as_ref(), Settings::Given(settings.collect()))?)
    }

    /// The place under `prefix` in an object store of your own.
    pub fn new(store: Arc<dyn ObjectStore>, prefix: &str) -> Result<Self> {
        let prefix = Path::parse(prefix).map_err(|cause| Error::invalid(cause.to_string()))?;
        // How a store prints itself is its author's business, and may include a secret.
        let label = format!("remote:/{prefix}").trim_end_matches('/').into();
        Self::at(Address { store, prefix, label, secrets: Default::default() })
    }

    fn at(address: Address) -> Result<Self> {
        Ok(Self { client: Client::new(address)?, is_single_writer: false, report: Arc::new(drop) })
    }

    /// Promises that no two backups or prunes ever run here at once, so that no conditional put is
    /// needed. Without it, a service that has none gives [`Error::NoConditionalPuts`].
    pub fn single_writer(self, is_single_writer: bool) -> Self {
        Self { is_single_writer, ..self }
    }

    /// How often a failed request is sent again. The default is 6, which spans about 5 seconds.
    pub fn retries(mut self, retries: u32) -> Self {
        self.client.line.retries = retries;
        self
    }

    /// How long a request may take, and as long again for each MiB in it. The default is 30 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.client.line.timeout = timeout;
        self
    }

    /// Has `report` called, on the caller's thread, as a backup or a restore goes on.
    pub fn on_progress(self, report: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { report: Arc::new(report), ..self }
    }

    /// The backups, oldest first.
    pub fn backups(&self) -> Result<Vec<Backup>> {
        Ok(Catalog::read(&self.client)?.backups)
    }

    pub(super) fn find(&self, id: Option<u64>) -> Result<Backup> {
        Catalog::read(&self.client)?.find(&self.client, id)
    }

    /// Runs `work` on the files of `backup`. A piece that is gone has been pruned, unless the
    /// backup is still listed: then it is damage.
    pub(super) fn with_files<T>(
        &self,
        backup: &Backup,
        work: impl FnOnce(Inventory) -> Result<T>,
    ) -> Result<T> {
        match Inventory::fetch(&self.client, backup.inventory).and_then(work) {
            Err(Error::Stale { path, .. }) if self.backups()?.contains(backup) => {
                Err(Error::damaged(&path, 0, "the object is missing"))
            }
            outcome => outcome,
        }
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("url", &self.client.label()).finish_non_exhaustive()
    }
}
