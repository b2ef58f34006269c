//! A directory reached by its path: that of a lone table anywhere, and of a store on Windows.

use std::any::Any;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use super::file::sync_directory;
use super::traits::{DirOps, Lock, Owner, ReadFile, Stamp, WriteFile};

pub struct PathDir(pub PathBuf);

impl DirOps for PathDir {
    fn create(&self, name: &OsStr, _: Option<Owner>) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(File::create_new(self.0.join(name))?))
    }

    fn reopen(&self, name: &OsStr) -> io::Result<Box<dyn WriteFile>> {
        Ok(Box::new(OpenOptions::new().write(true).open(self.0.join(name))?))
    }

    fn open(&self, name: &OsStr, direct: bool) -> io::Result<Box<dyn ReadFile>> {
        if direct {
            return Err(io::Error::new(ErrorKind::Unsupported, "direct reads need Linux"));
        }
        Ok(Box::new(File::open(self.0.join(name))?))
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> io::Result<()> {
        let rename = || fs::rename(self.0.join(from), self.0.join(to));
        if cfg!(windows) { windows::outwait_readers(rename) } else { rename() }
    }

    fn link(&self, name: &OsStr, into: &dyn DirOps) -> io::Result<()> {
        let into: &Self = (into as &dyn Any).downcast_ref().ok_or(ErrorKind::CrossesDevices)?;
        fs::hard_link(self.0.join(name), into.0.join(name))
    }

    fn remove(&self, name: &OsStr) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }

    fn list(&self) -> io::Result<Vec<OsString>> {
        fs::read_dir(&self.0)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn sync(&self) -> io::Result<()> {
        let mut options = OpenOptions::new();
        #[cfg(windows)]
        std::os::windows::fs::OpenOptionsExt::custom_flags(&mut options, windows::BACKUP_SEMANTICS);
        // Windows flushes only what is open for writing.
        let path = if self.0.as_os_str().is_empty() { ".".as_ref() } else { &*self.0 };
        sync_directory(&options.read(true).write(cfg!(windows)).open(path)?)
    }

    fn lock(self: Arc<Self>, name: &OsStr, _: Option<Owner>) -> io::Result<Lock> {
        let mut options = OpenOptions::new();
        #[cfg(windows)]
        std::os::windows::fs::OpenOptionsExt::share_mode(&mut options, windows::SHARE_BUT_DELETE);
        let file = options.create(true).truncate(false).write(true).open(self.0.join(name))?;
        file.try_lock()?;
        Ok(Box::new(file))
    }

    fn stamp(&self, name: &OsStr) -> io::Result<Stamp> {
        let metadata = fs::metadata(self.0.join(name))?;
        let modified = metadata.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(Stamp { inode: 0, bytes: metadata.len(), modified_nanos: modified.as_nanos() as i128 })
    }

    fn free_bytes(&self) -> Option<u64> {
        #[cfg(windows)]
        return fs4::available_space(&self.0).ok();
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
    pub fn outwait_readers(replace: impl Fn() -> io::Result<()>) -> io::Result<()> {
        let mut pauses = (0..9).map(|doublings| Duration::from_millis(1 << doublings));
        loop {
            match replace() {
                Err(error) if error.raw_os_error().is_some_and(|code| IN_USE.contains(&code)) => {
                    let busy = || io::Error::new(ErrorKind::ResourceBusy, error);
                    std::thread::sleep(pauses.next().ok_or_else(busy)?);
                }
                outcome => return outcome,
            }
        }
    }
}
