//! A directory as a service, for `file://` URLs. Each object is a file.
//!
//! `object_store` has such a service too, but its listings leave out a file whose `stat` fails,
//! and hide what killed puts have left. Nor does it work where a directory cannot be synced.

use std::fs::{self, File, ReadDir};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};

use super::traits::{Listed, Service, WriteMode};
use crate::fs::{Fs, RealFs, WriteFile, create_dirs, parent};

/// A long listing comes in pages, so that it is not mistaken for one that hangs.
const PAGE_ENTRIES: usize = 1000;
/// How often a put starts over because a prune has taken its staged file for a killed put's.
const MAX_RESTARTS: usize = 3;

pub struct LocalDirectory {
    root: PathBuf,
}

impl LocalDirectory {
    pub fn new(root: PathBuf) -> Self {
        Self { root }
    }
}

#[async_trait]
impl Service for LocalDirectory {
    async fn get(&self, name: &str, range: Option<Range<u64>>) -> io::Result<Bytes> {
        let path = self.root.join(name);
        let content = run_blocking(move || read(&path, range)).await?;
        Ok(content.into())
    }

    async fn put(&self, name: &str, body: Bytes, mode: WriteMode) -> io::Result<()> {
        let path = self.root.join(name);
        run_blocking(move || write(&path, &body, mode)).await
    }

    async fn delete(&self, name: &str) -> io::Result<()> {
        let path = self.root.join(name);
        run_blocking(move || fs::remove_file(path)).await
    }

    fn list(&self, folder: &str) -> BoxStream<'static, io::Result<Listed>> {
        let start = Listing::NotStarted(self.root.join(folder));
        let pages = stream::try_unfold(start, |listing| run_blocking(move || listing.next_page()));
        pages.map_ok(|page| stream::iter(page).map(Ok)).try_flatten().boxed()
    }

    fn stages_puts(&self) -> bool {
        true
    }
}

/// Runs `work` on a thread that may block, and marks as `Other` the failures that may pass.
async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    use ErrorKind::{AlreadyExists, NotFound, PermissionDenied, Unsupported};
    let outcome = tokio::task::spawn_blocking(work).await?;
    outcome.map_err(|error| match error.kind() {
        AlreadyExists | NotFound | PermissionDenied | Unsupported => error,
        _ => io::Error::other(error),
    })
}

fn read(path: &Path, range: Option<Range<u64>>) -> io::Result<Vec<u8>> {
    let Some(range) = range else { return fs::read(path) };
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(range.start))?;

    let bytes = range.end - range.start;
    let mut content = Vec::with_capacity(bytes as usize);
    file.take(bytes).read_to_end(&mut content)?;
    Ok(content)
}

fn write(path: &Path, body: &[u8], mode: WriteMode) -> io::Result<()> {
    let folder = parent(path);
    let mut restarts = 0;
    while let Err(error) = write_through_staged_file(path, body, mode) {
        if error.kind() != ErrorKind::NotFound || restarts == MAX_RESTARTS {
            return Err(error);
        }
        // Either the folder is not there yet, or a prune has removed the staged file.
        create_dirs(&RealFs, folder).map_err(io::Error::other)?;
        restarts += 1;
    }
    RealFs.dir_at(folder).sync()
}

/// The file gets its name only once it is whole and durable.
fn write_through_staged_file(path: &Path, body: &[u8], mode: WriteMode) -> io::Result<()> {
    // The number is random, so that no other writer takes this name after a prune has freed it.
    let mut staged = path.as_os_str().to_owned();
    staged.push(format!("#{}", RandomState::new().hash_one(path)));
    let staged = Path::new(&staged);

    let outcome = write_durably(staged, body).and_then(|()| match mode {
        WriteMode::Overwrite => fs::rename(staged, path),
        WriteMode::CreateOnly => fs::hard_link(staged, path).map_err(as_link_failure),
    });
    // If this fails, the next prune removes it.
    let _ = fs::remove_file(staged);
    outcome
}

fn write_durably(path: &Path, body: &[u8]) -> io::Result<()> {
    let file = File::create(path)?;
    WriteFile::write_at(&file, body, 0)?;
    WriteFile::sync(&file)
}

/// A hard link is a directory's conditional put. FAT, and many mounts of other services, have none.
fn as_link_failure(error: io::Error) -> io::Error {
    // EPERM, ENOSYS and "not supported", or ERROR_INVALID_FUNCTION and ERROR_NOT_SUPPORTED.
    #[cfg(unix)]
    let no_links = [libc::EPERM, libc::ENOSYS, libc::ENOTSUP, libc::EOPNOTSUPP];
    #[cfg(not(unix))]
    let no_links = [1, 50];
    match error.raw_os_error() {
        Some(code) if no_links.contains(&code) => io::Error::new(ErrorKind::Unsupported, error),
        _ => error,
    }
}

enum Listing {
    NotStarted(PathBuf),
    UnderWay(Box<ReadDir>),
}

impl Listing {
    /// The next files, and what is left to list. `None` at the end.
    fn next_page(self) -> io::Result<Option<(Vec<Listed>, Self)>> {
        let mut entries = match self {
            Self::UnderWay(entries) => entries,
            Self::NotStarted(folder) => match fs::read_dir(folder) {
                Ok(entries) => Box::new(entries),
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
                Err(error) => return Err(error),
            },
        };

        let mut page = Vec::new();
        for entry in entries.by_ref() {
            page.extend(describe(&entry?)?);
            if page.len() == PAGE_ENTRIES {
                break;
            }
        }
        if page.is_empty() {
            return Ok(None);
        }
        Ok(Some((page, Self::UnderWay(entries))))
    }
}

/// `None` for what is no object, or has been deleted since its name was read.
fn describe(entry: &fs::DirEntry) -> io::Result<Option<Listed>> {
    let Ok(name) = entry.file_name().into_string() else { return Ok(None) };
    match fs::metadata(entry.path()) {
        Ok(metadata) if metadata.is_file() => Ok(Some(Listed { name, bytes: metadata.len() })),
        Ok(_) => Ok(None),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(io::Error::new(error.kind(), format!("{name}: {error}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[cfg(unix)]
    #[test]
    fn a_file_system_without_hard_links_has_no_conditional_put() {
        let kind = |code| as_link_failure(io::Error::from_raw_os_error(code)).kind();
        assert_eq!(kind(libc::EPERM), ErrorKind::Unsupported);
        assert_eq!(kind(libc::EOPNOTSUPP), ErrorKind::Unsupported);
        assert_eq!(kind(libc::EEXIST), ErrorKind::AlreadyExists);
        assert_eq!(kind(libc::EACCES), ErrorKind::PermissionDenied);
    }

    #[test]
    fn a_listing_of_several_pages_has_each_file_once() {
        let dir = tempfile::tempdir().unwrap();
        let expected: Vec<_> = (0..=PAGE_ENTRIES).map(|number| format!("{number:05}")).collect();
        for name in &expected {
            fs::write(dir.path().join(name), "").unwrap();
        }

        let mut names = Vec::new();
        let mut listing = Listing::NotStarted(dir.path().into());
        while let Some((page, rest)) = listing.next_page().unwrap() {
            names.extend(page.into_iter().map(|file| file.name));
            listing = rest;
        }
        names.sort();
        assert_eq!(names, expected);
    }
}
