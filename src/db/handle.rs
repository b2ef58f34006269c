//! What the clones of a store's handle share: its lock, and the duty to close it.

use std::sync::Arc;

use crate::base::error::{Error, Result};
use crate::base::events::{QuietMutex, event};
use crate::engine::Engine;
use crate::fs::{Fs, Lock};

pub struct Handle {
    pub engine: Arc<Engine>,
    /// Where checkpoints go.
    pub fs: Arc<dyn Fs>,
    /// `None` once the store is closed.
    open: QuietMutex<Option<OpenStore>>,
}

struct OpenStore {
    /// The directory's lock. A read-only store has none.
    _lock: Option<Lock>,
}

impl Handle {
    pub fn new(engine: Arc<Engine>, lock: Option<Lock>, fs: Arc<dyn Fs>) -> Self {
        Self { engine, fs, open: QuietMutex::new(Some(OpenStore { _lock: lock })) }
    }

    pub fn close(&self) -> Result<()> {
        if self.engine.is_forked() {
            return self.abandon();
        }

        // Not under the lock, since the user's logger may close the store from one of its threads.
        self.engine.stop();

        let mut open = self.open.lock();
        match open.take() {
            // The directory stays locked until the engine has let go of it.
            Some(_store) => self.engine.close(),
            None => self.engine.check_not_halted(),
        }
    }

    /// What closing comes to in a forked child, which must change nothing.
    fn abandon(&self) -> Result<()> {
        // The threads that were at work in the parent are not here to release what they held.
        std::mem::forget(self.engine.clone());
        if let Some(mut open) = self.open.try_lock() {
            *open = None;
        }
        if self.engine.is_read_only() { Ok(()) } else { Err(Error::Forked) }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.open.get_mut().is_none() {
            return;
        }
        match self.close() {
            Ok(()) | Err(Error::Forked) => {}
            Err(error) => {
                let path = self.engine.versions.dir.storage.path();
                event!(Error, "cannot close {} cleanly: {error}", path.display());
            }
        }
    }
}
