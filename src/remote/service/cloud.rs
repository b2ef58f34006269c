//! A service that the `object_store` crate speaks to.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, future};
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};

use super::secrets::Secrets;
use super::traits::{Listed, Service, WriteMode};

// `object_store` passes on a service's status and error code only as the text of a message.

/// What S3 and Azure answer to a get of an object in an archive tier.
const ARCHIVED: [&str; 2] = ["InvalidObjectState", "BlobArchived"];
/// What S3 answers, with status 409, while another request is at work on the same name.
const BUSY: [&str; 2] = ["OperationAborted", "ConditionalRequestConflict"];
const NOT_IMPLEMENTED: [&str; 1] = ["status code: 501"];

pub struct Cloud {
    store: Arc<dyn ObjectStore>,
    prefix: Path,
    secrets: Arc<Secrets>,
}

impl Cloud {
    pub fn new(store: Arc<dyn ObjectStore>, prefix: Path, secrets: Secrets) -> Self {
        Self { store, prefix, secrets: Arc::new(secrets) }
    }

    fn locate(&self, name: &str) -> Path {
        self.prefix.parts().chain(name.split('/').map(Into::into)).collect()
    }

    /// The failure of a request that has no condition.
    fn failure(&self, error: object_store::Error) -> io::Error {
        to_io_error(&error, WriteMode::Overwrite, &self.secrets)
    }
}

#[async_trait]
impl Service for Cloud {
    async fn get(&self, name: &str, range: Option<Range<u64>>) -> io::Result<Bytes> {
        let options = GetOptions::default().with_range(range);
        let answer = self.store.get_opts(&self.locate(name), options).await;
        let answer = answer.map_err(|error| self.failure(error))?;
        answer.bytes().await.map_err(|error| self.failure(error))
    }

    async fn put(&self, name: &str, body: Bytes, mode: WriteMode) -> io::Result<()> {
        let put_mode = match mode {
            WriteMode::Overwrite => PutMode::Overwrite,
            WriteMode::CreateOnly => PutMode::Create,
        };
        match self.store.put_opts(&self.locate(name), body.into(), put_mode.into()).await {
            Ok(_) => Ok(()),
            Err(error) => Err(to_io_error(&error, mode, &self.secrets)),
        }
    }

    async fn delete(&self, name: &str) -> io::Result<()> {
        self.store.delete(&self.locate(name)).await.map_err(|error| self.failure(error))
    }

    fn list(&self, folder: &str) -> BoxStream<'static, io::Result<Listed>> {
        let folder = self.locate(folder);
        let secrets = self.secrets.clone();
        self.store
            .list(Some(&folder))
            .map_err(move |error| to_io_error(&error, WriteMode::Overwrite, &secrets))
            .try_filter_map(move |object| future::ok(as_child_of(&folder, &object)))
            .boxed()
    }

    fn stages_puts(&self) -> bool {
        false
    }
}

/// Whether a get has failed because a lifecycle rule has moved the object to an archive.
pub fn is_archived(error: &io::Error) -> bool {
    mentions(&error.to_string(), &ARCHIVED)
}

/// `None` for an object that lies deeper than `folder`.
fn as_child_of(folder: &Path, object: &ObjectMeta) -> Option<Listed> {
    if object.location.parts().count() != folder.parts().count() + 1 {
        return None;
    }
    Some(Listed { name: object.location.filename()?.to_owned(), bytes: object.size })
}

fn to_io_error(error: &object_store::Error, mode: WriteMode, secrets: &Secrets) -> io::Error {
    use object_store::Error::*;
    let message = with_root_cause(error);
    let is_conditional = mode == WriteMode::CreateOnly;
    let kind = match error {
        _ if mentions(&message, &ARCHIVED) => ErrorKind::PermissionDenied,
        _ if mentions(&message, &BUSY) => ErrorKind::Other,
        _ if mentions(&message, &NOT_IMPLEMENTED) => ErrorKind::Unsupported,
        // Every status 409 is called this, though it can mean it only under a condition.
        AlreadyExists { .. } | Precondition { .. } if is_conditional => ErrorKind::AlreadyExists,
        NotFound { .. } => ErrorKind::NotFound,
        PermissionDenied { .. } | Unauthenticated { .. } => ErrorKind::PermissionDenied,
        NotImplemented { .. } | NotSupported { .. } => ErrorKind::Unsupported,
        InvalidPath { .. } => ErrorKind::InvalidInput,
        _ => ErrorKind::Other,
    };
    io::Error::new(kind, secrets.hide(&message))
}

fn mentions(message: &str, phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| message.contains(phrase))
}

/// An HTTP client's message leaves out such things as "connection refused".
fn with_root_cause(error: &dyn std::error::Error) -> String {
    let message = error.to_string();
    let causes = std::iter::successors(error.source(), |cause| cause.source());
    match causes.last().map(ToString::to_string) {
        Some(root) if !message.contains(&root) => format!("{message}: {root}"),
        _ => message,
    }
}
