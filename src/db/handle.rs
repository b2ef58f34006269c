//! What lasts as long as a store is open: its threads and its lock.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use super::commit::Core;
use crate::error::{During, Error, Result};
use crate::tree::Bookmark;

pub struct Handle {
    pub core: Arc<Core>,
    /// `None` once the store is closed.
    resources: Mutex<Option<Resources>>,
}

struct Resources {
    threads: Vec<JoinHandle<()>>,
    _lock: Option<Box<dyn Any + Send + Sync>>,
}

impl Handle {
    pub fn new(core: Core, lock: Option<Box<dyn Any + Send + Sync>>) -> Self {
        let resources = Resources { threads: Vec::new(), _lock: lock };
        Self { core: Arc::new(core), resources: Mutex::new(Some(resources)) }
    }

    pub fn start_threads(&mut self) -> Result<()> {
        let Some(Resources { threads, .. }) = self.resources.get_mut() else { return Ok(()) };
        let flusher: (_, fn(&Core)) = ("skipstone-flush", Core::run_flusher);
        let compactor =
            (!self.core.is_read_only).then_some(("skipstone-merge", Core::run_compactor as _));
        for (name, run) in [flusher].into_iter().chain(compactor) {
            let core = self.core.clone();
            let spawned = thread::Builder::new().name(name.into()).spawn(move || run(&core));
            threads.push(spawned.during("start a thread for", &self.core.tree.dir.path)?);
        }
        self.core
            .threads
            .get_or_init(|| threads.iter().map(|thread| thread.thread().clone()).collect());
        Ok(())
    }

    /// Cancels any compaction, finishes any flush, and makes every write durable.
    pub fn close(&self) -> Result<()> {
        let mut resources = self.resources.lock();
        let Some(Resources { threads, _lock }) = resources.take() else {
            return self.core.check_health();
        };
        self.core.is_closing.store(true, SeqCst);
        threads.iter().for_each(|thread| thread.thread().unpark());
        // A thread that panicked has said so, and others have done its work since.
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let sealed = self.seal();
        self.core.tree.dir.give_up();
        sealed
    }

    /// Records in the manifest how long the log is, so that a cut is known for damage.
    fn seal(&self) -> Result<()> {
        let core = &self.core;
        if core.is_read_only {
            return Ok(());
        }
        let writer = std::mem::replace(&mut *core.writer.lock(), Err(Error::Closed))?;
        // A compaction that runs on a caller's thread must have noticed, too.
        drop(core.compactor.lock());
        core.flush_frozen()?;
        core.check_health()?;
        let sealed_bytes = core.halt_on(writer.log.seal(core.counters()))?;
        core.halt_on(core.tree.move_bookmark(Bookmark { log: writer.log.id.number, sealed_bytes }))
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.resources.get_mut().is_some()
            && let Err(error) = self.close()
        {
            log::error!("cannot close {} cleanly: {error}", self.core.tree.dir.path.display());
        }
    }
}
