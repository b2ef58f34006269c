//! Reads filter files, and replaces them whole or not at all.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use skipstone::filter::Filter;

use crate::interrupt;
use crate::output::{self, byte_size, counted, percent};
use crate::scratch::ScratchDir;

/// Reads a whole filter file.
pub fn load(path: &Path) -> Result<Filter> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(Filter::read_from(file, path)?)
}

/// Where a filter will be written. It is opened first, so that a bad path wastes no work.
pub struct Destination {
    path: PathBuf,
    sink: Sink,
}

enum Sink {
    /// Standard output, a pipe or a device, which must not be replaced.
    Stream(Box<dyn Write>),
    /// A file that is written in `scratch` and then renamed to `target`.
    File { scratch: ScratchDir, target: PathBuf },
}

impl Destination {
    /// Refuses to replace one of `key_files`, which the keys come from.
    pub fn open(path: &Path, key_files: &[PathBuf]) -> Result<Self> {
        let sink = Sink::open(path, key_files).with_context(|| cannot_write(path))?;
        Ok(Self { path: path.into(), sink })
    }

    /// Writes the filter, and says what it holds.
    pub fn save(self, filter: &Filter) -> Result<()> {
        self.sink.write(filter).with_context(|| cannot_write(&self.path))?;

        let summary = filter.summary();
        output::note(format_args!(
            "Wrote a {} filter of {} in {}, with a false-positive rate of {}",
            summary.kind,
            counted(summary.insertions, "key"),
            byte_size(summary.memory_bytes),
            percent(summary.false_positive_rate),
        ));
        Ok(())
    }
}

impl Sink {
    fn open(path: &Path, key_files: &[PathBuf]) -> Result<Self> {
        if path == Path::new("-") {
            ensure!(!io::stdout().is_terminal(), "a filter is binary, and this is a terminal");
            return Ok(Self::Stream(Box::new(output::stdout())));
        }

        let is_pipe_or_device = fs::metadata(path).is_ok_and(|existing| !existing.is_file());
        if is_pipe_or_device {
            let stream = File::options().write(true).open(path)?;
            return Ok(Self::Stream(Box::new(stream)));
        }

        // Through a link, it is the file that is replaced.
        let target = match fs::canonicalize(path) {
            Ok(existing) => existing,
            Err(_) => std::path::absolute(path)?,
        };
        for key_file in key_files {
            let is_target = fs::canonicalize(key_file).is_ok_and(|resolved| resolved == target);
            ensure!(!is_target, "it is the file that the keys come from");
        }

        let scratch = ScratchDir::inside(target.parent().unwrap_or(&target))?;
        Ok(Self::File { scratch, target })
    }

    fn write(self, filter: &Filter) -> io::Result<()> {
        match self {
            Self::Stream(mut stream) => {
                filter.write_to(&mut stream)?;
                stream.flush()
            }
            Self::File { scratch, target } => replace_file(filter, scratch.path(), &target),
        }
    }
}

fn replace_file(filter: &Filter, scratch: &Path, target: &Path) -> io::Result<()> {
    let staged = scratch.join("filter");
    let file = File::create(&staged)?;
    if let Ok(replaced) = fs::metadata(target) {
        file.set_permissions(replaced.permissions())?;
    }

    filter.write_to(&file)?;
    file.sync_all()?;
    drop(file);

    interrupt::uninterrupted(|| fs::rename(staged, target))
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
