//! An object store in memory, in which a test decides the fate of each request.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use skipstone::remote::Remote;
use skipstone::remote::object_store::memory::InMemory;
use skipstone::remote::object_store::path::Path;
use skipstone::remote::object_store::*;

/// What a slow link carries in each turn, and how long a turn takes.
const TURN_BYTES: u64 = 32 << 10;
const TURN: Duration = Duration::from_millis(4);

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
    /// As S3 answers a get of an object that a lifecycle rule has archived.
    Archived,
    /// The body shares a slow link with all others that have this fate.
    Slow,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    Put,
    Get,
    GetRange,
    Delete,
    List,
}

pub struct Request {
    /// Counts from 0.
    pub number: usize,
    pub method: Method,
    pub path: Path,
}

impl Request {
    pub fn is_in(&self, folder: &str) -> bool {
        self.path.as_ref().starts_with(&format!("backups/{folder}/"))
    }
}

#[derive(Clone)]
pub struct Service {
    objects: Arc<InMemory>,
    fate: Arc<dyn Fn(&Request) -> Fate + Send + Sync>,
    requests: Arc<AtomicUsize>,
    slow_link: Arc<tokio::sync::Mutex<()>>,
}

impl Service {
    pub fn new(
        objects: Arc<InMemory>,
        fate: impl Fn(&Request) -> Fate + Send + Sync + 'static,
    ) -> Self {
        Self { objects, fate: Arc::new(fate), requests: Arc::default(), slow_link: Arc::default() }
    }

    /// A handle that retries nothing.
    pub fn remote(&self) -> Remote {
        Remote::new(Arc::new(self.clone()), "backups").unwrap().retries(0)
    }

    pub fn requests(&self) -> usize {
        self.requests.load(SeqCst)
    }

    async fn serve<T, F>(
        &self,
        method: Method,
        path: &Path,
        work: impl FnOnce(Fate) -> F,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let number = self.requests.fetch_add(1, SeqCst);
        let failure = || Error::Generic { store: "test", source: "slow down".into() };
        match (self.fate)(&Request { number, method, path: path.clone() }) {
            Fate::Refused => Err(failure()),
            Fate::Unanswered => std::future::pending().await,
            Fate::Archived => {
                let source = "<Error><Code>InvalidObjectState</Code></Error>".into();
                Err(Error::PermissionDenied { path: path.to_string(), source })
            }
            Fate::AnswerLost => {
                work(Fate::AnswerLost).await?;
                Err(failure())
            }
            fate => work(fate).await,
        }
    }

    async fn carry_slowly(&self, bytes: usize) {
        for _ in 0..bytes as u64 / TURN_BYTES {
            let _turn = self.slow_link.lock().await;
            tokio::time::sleep(TURN).await;
        }
    }
}

#[async_trait]
impl ObjectStore for Service {
    async fn put_opts(&self, path: &Path, body: PutPayload, how: PutOptions) -> Result<PutResult> {
        let put = |fate| async move {
            if fate == Fate::Slow {
                self.carry_slowly(body.content_length()).await;
            }
            let how = if fate == Fate::ConditionIgnored { PutOptions::default() } else { how };
            self.objects.put_opts(path, body, how).await
        };
        self.serve(Method::Put, path, put).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let method = if options.range.is_some() { Method::GetRange } else { Method::Get };
        let get = |fate| async move {
            let answer = self.objects.get_opts(path, options.clone()).await?;
            let mut body = self.objects.get_opts(path, options).await?.bytes().await?.to_vec();
            match fate {
                Fate::ShortBody => body.truncate(body.len() / 2),
                Fate::WrongBody => body = body.iter().map(|byte| byte ^ 1).collect(),
                Fate::Slow => self.carry_slowly(body.len()).await,
                _ => {}
            }
            let payload = GetResultPayload::Stream(stream::iter([Ok(body.into())]).boxed());
            Ok(GetResult { payload, ..answer })
        };
        self.serve(method, path, get).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        let delete = move |path: Path| {
            let this = this.clone();
            async move {
                this.serve(Method::Delete, &path, |_| this.objects.delete(&path)).await?;
                Ok(path)
            }
        };
        paths.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let this = self.clone();
        let prefix = prefix.cloned().unwrap_or_default();
        let listing = async move {
            let list = |_| async { Ok(this.objects.list(Some(&prefix))) };
            this.serve(Method::List, &prefix, list).await
        };
        stream::once(listing).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        unreachable!("backups make no such request")
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        unreachable!("backups make no such request")
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        unreachable!("backups make no such request")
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
