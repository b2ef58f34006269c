//! An object store in memory that delays and counts every request, so that no engine counts for
//! itself.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use skipstone::remote::object_store::memory::InMemory;
use skipstone::remote::object_store::path::Path;
use skipstone::remote::object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

const DELAY: Duration = Duration::from_millis(20);

#[derive(Clone, Debug, Default)]
pub struct Service {
    objects: Arc<InMemory>,
    requests: Arc<AtomicU64>,
    fetched_bytes: Arc<AtomicU64>,
}

impl Service {
    /// The requests so far.
    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    /// The bytes that those requests fetched.
    pub fn fetched_bytes(&self) -> u64 {
        self.fetched_bytes.load(Relaxed)
    }

    pub fn stored_bytes(&self) -> u64 {
        let sum = self.objects.list(None).fold(0, async |sum, it| sum + it.map_or(0, |it| it.size));
        sum.now_or_never().expect("a store in memory never waits")
    }

    /// Counts a request now, and returns its wait.
    fn delay(&self) -> impl Future<Output = ()> + use<> {
        self.requests.fetch_add(1, Relaxed);
        async { tokio::time::sleep(DELAY).await }
    }

    /// The same for a request whose answer is a stream.
    fn delayed<T: 'static>(&self, items: BoxStream<'static, T>) -> BoxStream<'static, T> {
        stream::once(self.delay().map(|()| items)).flatten().boxed()
    }
}

#[async_trait]
impl ObjectStore for Service {
    async fn put_opts(
        &self,
        path: &Path,
        body: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.delay().await;
        self.objects.put_opts(path, body, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.delay().await;
        self.objects.put_multipart_opts(path, options).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.delay().await;
        let has_body = !options.head;
        let answer = self.objects.get_opts(path, options).await?;
        let bytes = if has_body { answer.range.end - answer.range.start } else { 0 };
        self.fetched_bytes.fetch_add(bytes, Relaxed);
        Ok(answer)
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.delayed(self.objects.delete_stream(paths))
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.delayed(self.objects.list(prefix))
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.delay().await;
        self.objects.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.delay().await;
        self.objects.copy_opts(from, to, options).await
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a delayed store in memory")
    }
}
