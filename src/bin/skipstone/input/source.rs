//! Opens a file or standard input.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{Format, foreign};
use crate::interrupt;
use crate::output::ProgressBar;

const STANDARD_INPUT: &str = "-";

pub struct Source {
    pub name: String,
    pub bytes: Box<dyn Read>,
    /// Whether the rest may come only after the start has been answered.
    pub is_live: bool,
    /// What the name suggests. It words notes, and decides only for a file with no content.
    pub extension: Option<Format>,
    is_pipe: bool,
}

impl Source {
    pub fn open(path: &Path, progress: Option<&str>) -> Result<Self> {
        let is_standard = path == Path::new(STANDARD_INPUT);
        let name = if is_standard { "standard input".into() } else { path.display().to_string() };
        let (mut bytes, length): (Box<dyn Read>, _) = if is_standard {
            (Box::new(io::stdin().lock()), None)
        } else {
            foreign::refuse(path)?;
            let opened = File::open(path).and_then(|file| Ok((file.metadata()?, file)));
            let (metadata, file) = opened.with_context(|| cannot_read(path))?;
            (Box::new(file), metadata.is_file().then_some(metadata.len()))
        };
        if length.is_none() {
            bytes = Box::new(Pipe { bytes, has_ended: false });
        }
        if let Some(label) = progress.filter(|_| !is_standard || !io::stdin().is_terminal()) {
            bytes = Box::new(ProgressBar::bytes(label, length).watch(bytes));
        }
        let extension = Format::of_extension(path);
        Ok(Self { name, bytes, is_live: false, extension, is_pipe: length.is_none() })
    }

    /// Calls `flush` before each read that may have to wait.
    pub fn answered(self, flush: impl FnMut() -> io::Result<()> + 'static) -> Self {
        if !self.is_pipe {
            return self;
        }
        Self { bytes: Box::new(Answered { bytes: self.bytes, flush }), is_live: true, ..self }
    }
}

/// Finds a mistyped name among several before the first file is read.
pub fn check_files(paths: &[PathBuf]) -> Result<()> {
    let (standard, named): (Vec<_>, Vec<_>) =
        paths.iter().partition(|path| *path == Path::new(STANDARD_INPUT));
    ensure!(standard.len() <= 1, "standard input can be read only once");
    named
        .iter()
        .try_for_each(|path| fs::metadata(path).map(drop).with_context(|| cannot_read(path)))
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}

/// A pipe also ends when Ctrl-C kills its writer, and that must not pass for the end of the data.
struct Pipe {
    bytes: Box<dyn Read>,
    has_ended: bool,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.has_ended || buffer.is_empty() {
            return Ok(0);
        }
        let bytes = self.bytes.read(buffer)?;
        if bytes == 0 {
            self.has_ended = true;
            interrupt::await_late_signal();
        }
        Ok(bytes)
    }
}

struct Answered<F> {
    bytes: Box<dyn Read>,
    flush: F,
}

impl<F: FnMut() -> io::Result<()>> Read for Answered<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (self.flush)()?;
        self.bytes.read(buffer)
    }
}
