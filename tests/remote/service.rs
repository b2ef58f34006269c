//! An object store in memory, in which a test decides the fate of each request.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use async_trait::async_trait;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use skipstone::remote::Remote;
use skipstone::remote::object_store::memory::InMemory;
use skipstone::remote::object_store::path::Path;
use skipstone::remote::object_store::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Served,
    Refused,
    /// It takes effect, but the caller hears of a failure.
    AnswerLost,
    Unanswered,
    ShortBody,
    WrongBody,
    ConditionIgnored,
}

#[derive(Clone, Default)]
pub struct Bucket(Arc<InMemory>);

#[derive(Clone)]
pub struct Service {
    objects: Arc<InMemory>,
    fate: Arc<dyn Fn(usize) -> Fate + Send + Sync>,
    requests: Arc<AtomicUsize>,
}

impl Bucket {
    pub fn copy(&self) -> Self {
        Self(Arc::new(self.0.fork()))
    }

    /// `fate` is given the number of each request, before that takes effect.
    pub fn service(&self, fate: impl Fn(usize) -> Fate + Send + Sync + 'static) -> Service {
        Service { objects: self.0.clone(), fate: Arc::new(fate), requests: Arc::default() }
    }

    pub fn remote(&self) -> Remote {
        self.service(|_| Fate::Served).remote()
    }

    /// The objects under `folder`, largest first.
    pub fn objects(&self, folder: &str) -> Vec<ObjectMeta> {
        let listing = self.0.list(Some(&format!("backups/{folder}").into())).try_collect();
        let mut objects: Vec<ObjectMeta> = listing.now_or_never().unwrap().unwrap();
        objects.sort_by_key(|object| u64::MAX - object.size);
        objects
    }

    pub fn put(&self, path: &Path, bytes: Vec<u8>) {
        self.0.put(path, bytes.into()).now_or_never().unwrap().unwrap();
    }

    pub fn delete(&self, path: &Path) {
        self.0.delete(path).now_or_never().unwrap().unwrap();
    }
}

impl Service {
    pub fn remote(&self) -> Remote {
        Remote::new(Arc::new(self.clone()), "backups").unwrap().retries(0)
    }

    pub fn requests(&self) -> usize {
        self.requests.load(SeqCst)
    }

    async fn serve<T, F>(&self, request: impl FnOnce(Fate) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let failure = || Error::Generic { store: "test", source: "slow down".into() };
        match (self.fate)(self.requests.fetch_add(1, SeqCst)) {
            Fate::Refused => Err(failure()),
            Fate::Unanswered => std::future::pending().await,
            fate @ Fate::AnswerLost => request(fate).await.and(Err(failure())),
            fate => request(fate).await,
        }
    }
}

#[async_trait]
impl ObjectStore for Service {
    async fn put_opts(&self, path: &Path, body: PutPayload, how: PutOptions) -> Result<PutResult> {
        let how = |fate| if fate == Fate::ConditionIgnored { PutOptions::default() } else { how };
        self.serve(|fate| self.objects.put_opts(path, body, how(fate))).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let get = |fate| async move {
            let answer = self.objects.get_opts(path, options.clone()).await?;
            let mut body = self.objects.get_opts(path, options).await?.bytes().await?.to_vec();
            match fate {
                Fate::ShortBody => body.truncate(body.len() / 2),
                Fate::WrongBody => body.iter_mut().for_each(|byte| *byte ^= 1),
                _ => {}
            }
            let payload = GetResultPayload::Stream(stream::iter([Ok(body.into())]).boxed());
            Ok(GetResult { payload, ..answer })
        };
        self.serve(get).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        let delete = move |path: Path| {
            let this = this.clone();
            async move { this.serve(|_| this.objects.delete(&path)).await.map(|()| path.clone()) }
        };
        paths.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (this, prefix) = (self.clone(), prefix.cloned());
        let list =
            async move { this.serve(|_| async { Ok(this.objects.list(prefix.as_ref())) }).await };
        stream::once(list).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.serve(|_| self.objects.list_with_delimiter(prefix)).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.serve(|_| self.objects.copy_opts(from, to, options)).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.serve(|_| self.objects.put_multipart_opts(path, options)).await
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("test service")
    }
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
