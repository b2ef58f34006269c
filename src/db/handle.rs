//! What the clones of a store's handle share: its lock, and the duty to close it.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::base::error::{Error, Result};
use crate::base::events::{Deferral, event};
use crate::engine::Engine;
use crate::fs::{Fs, Lock};

pub struct Handle {
    pub engine: Arc<Engine>,
    /// Where checkpoints go.
    pub fs: Arc<dyn Fs>,
    /// `None` once the store is closed. A read-only store has no lock.
    open: Mutex<Option<Option<Lock>>>,
}

impl Handle {
    pub fn new(engine: Arc<Engine>, lock: Option<Lock>, fs: Arc<dyn Fs>) -> Self {
        Self { engine, fs, open: Mutex::new(Some(lock)) }
    }

    pub fn close(&self) -> Result<()> {
        if self.engine.is_forked() {
            // The threads that were at work in the parent are not here to release what they held.
            std::mem::forget(self.engine.clone());
            self.open.try_lock().map(|mut open| open.take());
            return if self.engine.is_read_only() { Ok(()) } else { Err(Error::Forked) };
        }
        let (_deferral, mut open) = (Deferral::begin(), self.open.lock());
        match open.take() {
            Some(_lock) => self.engine.close(),
            None => self.engine.check_not_halted(),
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        match self.open.get_mut().is_some().then(|| self.close()) {
            None | Some(Ok(()) | Err(Error::Forked)) => {}
            Some(Err(error)) => {
                let path = self.engine.versions.dir.storage.path();
                event!(Error, "cannot close {} cleanly: {error}", path.display());
            }
        }
    }
}
