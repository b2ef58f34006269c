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
    /// The requests so far, and the bytes that they fetched.
    pub fn traffic(&self) -> [u64; 2] {
        [&self.requests, &self.fetched_bytes].map(|count| count.load(Relaxed))
    }

    pub fn stored_bytes(&self) -> u64 {
        let sum = self.objects.list(None).fold(0, async |sum, it| sum + it.map_or(0, |it| it.size));
        sum.now_or_never().expect("a store in memory never waits")
    }

    fn delay(&self) -> impl Future<Output = ()> + use<> {
        self.requests.fetch_add(1, Relaxed);
        async { tokio::time::sleep(DELAY).await }
    }

    fn delayed<T: 'static>(&self, items: BoxStream<'static, T>) -> BoxStream<'static, T> {
        stream::once(self.delay().map(|()| items)).flatten().boxed()
    }
}

#[async_trait]
impl ObjectStore for Service {
    async fn put_opts(&self, path: &Path, body: PutPayload, how: PutOptions) -> Result<PutResult> {
        self.delay().await;
        self.objects.put_opts(path, body, how).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        how: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.delay().await;
        self.objects.put_multipart_opts(path, how).await
    }

    async fn get_opts(&self, path: &Path, how: GetOptions) -> Result<GetResult> {
        self.delay().await;
        let has_body = !how.head;
        let answer = self.objects.get_opts(path, how).await?;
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

    async fn copy_opts(&self, from: &Path, to: &Path, how: CopyOptions) -> Result<()> {
        self.delay().await;
        self.objects.copy_opts(from, to, how).await
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a delayed store in memory")
    }
}
