//! SlateDB at its defaults, but for the reader: that caches only filters and indexes, makes no
//! checkpoint, does not poll, and scans with four requests of 4 MiB under way.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::try_join_all;
use slatedb::bytes::Bytes;
use slatedb::config::{DbReaderOptions, FlushOptions, FlushType, ScanOptions};
use slatedb::db_cache::SplitCache;
use slatedb::db_cache::foyer::FoyerCache;
use slatedb::{Db, DbReader, DbReaderMode, WriteBatch};
use tokio::runtime::Runtime;

use super::{Publisher, Reader, Service};
use crate::engine::Entry;

const PATH: &str = "store";
const BATCH_ENTRIES: usize = 1000;

pub struct SlateDb {
    db: Db,
    service: Arc<Service>,
    runtime: Runtime,
}

pub struct SlateDbReader {
    db: DbReader,
    runtime: Runtime,
}

impl Publisher for SlateDb {
    type Reader = SlateDbReader;

    fn create(service: &Service, _: &Path) -> Result<Self> {
        let runtime = Runtime::new()?;
        let service = Arc::new(service.clone());
        let db = runtime.block_on(Db::open(PATH, service.clone()))?;
        Ok(Self { db, service, runtime })
    }

    fn publish(&self, entries: &[Entry]) -> Result<()> {
        self.runtime.block_on(async {
            for entries in entries.chunks(BATCH_ENTRIES) {
                let mut batch = WriteBatch::new();
                for (key, value) in entries {
                    batch.put(key, value);
                }
                self.db.write(batch).await?;
            }
            Ok(self.db.flush_with_options(FlushOptions { flush_type: FlushType::MemTable }).await?)
        })
    }

    fn close(self) -> Result<impl FnOnce() -> Result<SlateDbReader>> {
        let Self { db, service, runtime } = self;
        runtime.block_on(db.close())?;

        let options = DbReaderOptions {
            manifest_poll_interval: Duration::from_secs(3600),
            checkpoint_lifetime: Duration::from_secs(3 * 3600),
            ..DbReaderOptions::default()
        };
        let cache = SplitCache::new().with_meta_cache(Some(Arc::new(FoyerCache::new()))).build();
        let reader = DbReader::builder(PATH, service)
            .with_reader_mode(DbReaderMode::FollowLatest)
            .with_options(options)
            .with_db_cache(Arc::new(cache), 0);
        Ok(move || Ok(SlateDbReader { db: runtime.block_on(reader.build())?, runtime }))
    }
}

impl Reader for SlateDbReader {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.runtime.block_on(self.db.get(key))?)
    }

    fn get_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>> {
        Ok(self.runtime.block_on(try_join_all(keys.iter().map(|key| self.db.get(key))))?)
    }

    fn scan(&self, mut visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        let options =
            ScanOptions { read_ahead_bytes: 4 << 20, max_fetch_tasks: 4, ..ScanOptions::default() };
        self.runtime.block_on(async {
            let mut entries = self.db.scan_with_options(.., &options).await?;
            while let Some(entry) = entries.next().await? {
                visit(&entry.key, &entry.value);
            }
            Ok(())
        })
    }
}
