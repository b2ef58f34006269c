//! Opens a file or standard input.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::foreign;
use super::peeked::Delivery;
use crate::input::format::Format;
use crate::interrupt;
use crate::output::ProgressBar;

/// A file that is open and has not been read.
pub struct Source {
    /// What messages call it.
    pub name: String,
    pub bytes: Box<dyn Read>,
    pub delivery: Delivery,
    /// What the name suggests. It words notes, and decides only for a file with no content.
    pub format_by_name: Option<Format>,
    /// `None` for standard input, a pipe or a device.
    length: Option<u64>,
}

impl Source {
    /// Opens `path`, or standard input for `-`. With a `progress` label, reading shows a bar.
    pub fn open(path: &Path, progress: Option<&str>) -> Result<Self> {
        let mut source =
            if is_standard_input(path) { Self::standard_input() } else { Self::file(path)? };
        if source.is_pipe() {
            source.bytes = Box::new(Pipe { bytes: source.bytes, has_ended: false });
        }

        // A bar would be drawn over what the user types.
        let is_typed = is_standard_input(path) && io::stdin().is_terminal();
        if let Some(label) = progress
            && !is_typed
        {
            let bar = ProgressBar::bytes(label, source.length);
            source.bytes = Box::new(bar.watch(source.bytes));
        }
        Ok(source)
    }

    /// Takes a pipe's writer to be waiting for answers, and calls `flush` before each read of it.
    pub fn interactive(mut self, flush: impl FnMut() -> io::Result<()> + 'static) -> Self {
        if self.is_pipe() {
            self.bytes = Box::new(FlushBeforeRead { bytes: self.bytes, flush });
            self.delivery = Delivery::Interactive;
        }
        self
    }

    fn standard_input() -> Self {
        Self {
            name: "standard input".into(),
            bytes: Box::new(io::stdin().lock()),
            delivery: Delivery::Unprompted,
            format_by_name: None,
            length: None,
        }
    }

    fn file(path: &Path) -> Result<Self> {
        foreign::refuse_path(path)?;

        let file = File::open(path).with_context(|| cannot_read(path))?;
        let metadata = file.metadata().with_context(|| cannot_read(path))?;
        Ok(Self {
            name: path.display().to_string(),
            bytes: Box::new(file),
            delivery: Delivery::Unprompted,
            format_by_name: Format::of_extension(path),
            length: if metadata.is_file() { Some(metadata.len()) } else { None },
        })
    }

    fn is_pipe(&self) -> bool {
        self.length.is_none()
    }
}

/// Finds a mistyped name among several before the first file is read.
pub fn check_files(paths: &[PathBuf]) -> Result<()> {
    let standard_inputs = paths.iter().filter(|path| is_standard_input(path)).count();
    ensure!(standard_inputs <= 1, "standard input can be read only once");

    for path in paths {
        if !is_standard_input(path) {
            fs::metadata(path).with_context(|| cannot_read(path))?;
        }
    }
    Ok(())
}

fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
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
            interrupt::wait_for_late_signal();
        }
        Ok(bytes)
    }
}

struct FlushBeforeRead<F> {
    bytes: Box<dyn Read>,
    flush: F,
}

impl<F: FnMut() -> io::Result<()>> Read for FlushBeforeRead<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (self.flush)()?;
        self.bytes.read(buffer)
    }
}
