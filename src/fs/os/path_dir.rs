//! A directory reached by its path: that of a lone table anywhere, and of a store on Windows.

use std::any::Any;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use super::sync::sync_directory;
use crate::fs::traits::{DirOps, Lock, Owner, ReadFile, Stamp, WriteFile};

/// Whichever directory is at `path` at the time of each call.
pub struct PathDir {
    pub path: PathBuf,
}

impl DirOps for PathDir {
    fn create(&self, name: &OsStr, _: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(File::create_new(self.path.join(name))?))
    }

    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(OpenOptions::new().write(true).open(self.path.join(name))?))
    }

    fn open(&self, name: &OsStr, direct: bool) -> io::Result<Box<dyn ReadFile>> {
        if direct {
            return Err(io::Error::new(ErrorKind::Unsupported, "direct reads need Linux"));
        }
        Ok(Box::new(File::open(self.path.join(name))?))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        let rename = || fs::rename(self.path.join(from), self.path.join(to));
        if cfg!(windows) { windows::retry_while_in_use(rename) } else { rename() }
    }

    fn link(&self, name: &OsStr, into: &dyn DirOps) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(ErrorKind::CrossesDevices)?;
        fs::hard_link(self.path.join(name), into.path.join(name))
    }

    fn remove(&self, name: &OsStr) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        fs::read_dir(&self.path)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn sync(&self) -> io::Result<()> {
        let mut options = OpenOptions::new();
        #[cfg(windows)]
        std::os::windows::fs::OpenOptionsExt::custom_flags(&mut options, windows::BACKUP_SEMANTICS);
        // Windows flushes only what is open for writing.
        let path = if self.path.as_os_str().is_empty() { ".".as_ref() } else { &*self.path };
        sync_directory(&options.read(true).write(cfg!(windows)).open(path)?)
    }

    fn lock(self: Arc<Self>, name: &OsStr, _: Option<Owner>) -> io::Result<Lock> {
        let mut options = OpenOptions::new();
        #[cfg(windows)]
        std::os::windows::fs::OpenOptionsExt::share_mode(&mut options, windows::SHARE_BUT_DELETE);
        let file = options.create(true).truncate(false).write(true).open(self.path.join(name))?;
        file.try_lock()?;
        Ok(Box::new(file))
    }

    fn stamp(&self, name: &OsStr) -> io::Result<Stamp> {
        let metadata = fs::metadata(self.path.join(name))?;
        let modified = metadata.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(Stamp { inode: 0, bytes: metadata.len(), modified_nanos: modified.as_nanos() as i128 })
    }

    fn free_bytes(&self) -> Option<u64> {
        #[cfg(windows)]
        return fs4::available_space(&self.path).ok();
        #[cfg(not(windows))]
        return None;
    }
}

#[cfg_attr(not(windows), allow(dead_code))]
mod windows {
    use std::io::{self, ErrorKind};
    use std::time::Duration;

    /// The flag without which a directory cannot be opened.
    pub const BACKUP_SEMANTICS: u32 = 0x0200_0000;
    /// Others may read and write the file, but not remove or rename it.
    pub const SHARE_BUT_DELETE: u32 = 1 | 2;
    /// ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION.
    const IN_USE: [i32; 2] = [5, 32];

    /// A file that a reader or a virus scanner has open cannot always be replaced. This waits
    /// for half a second in all, and then calls it a shortage, which passes.
    pub fn retry_while_in_use(replace: impl Fn() -> io::Result<()>) -> io::Result<()> {
        let mut pauses = (0..9).map(|doublings| Duration::from_millis(1 << doublings));
        loop {
            let error = match replace() {
                Err(error) if is_in_use(&error) => error,
                outcome => return outcome,
            };
            match pauses.next() {
                Some(pause) => std::thread::sleep(pause),
                None => return Err(io::Error::new(ErrorKind::ResourceBusy, error)),
            }
        }
    }

    fn is_in_use(error: &io::Error) -> bool {
        error.raw_os_error().is_some_and(|code| IN_USE.contains(&code))
    }
}
