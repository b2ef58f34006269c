//! `skipstone filter build`

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use skipstone::Options;
use skipstone::filter::{ClassicFilter, Filter, Hashing, Kind};

use super::args::{HashingArgs, SizeArgs};
use super::file::Destination;
use crate::answer::Answer;
use crate::input::InputArgs;
use crate::output::{self, ProgressBar, count, parse_count};

/// Keys that wait for their count go to a temporary file beyond this.
const SPOOL_MEMORY_BYTES: usize = 16 << 20;
const SPOOL_FAILED: &str = "cannot hold the keys in a temporary file; --keys N needs none";

/// Build a filter file from a list of keys or from a store
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone filter build allowed.txt -o allowed.filter\n  \
    skipstone filter build users.csv --key email --fpr 0.1% -o users.filter\n  \
    skipstone filter build --from-store data -o keys.filter")]
pub struct Args {
    /// The keys, one a line or in a column; `-` for standard input
    #[arg(required_unless_present = "from_store", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Take the live keys of this store, which is only read
    #[arg(long, value_name = "DIR", conflicts_with_all = ["files", "InputArgs"])]
    from_store: Option<PathBuf>,
    /// The filter file to write; `-` for standard output
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// The kind of filter
    #[arg(long, default_value = "bloom")]
    kind: KindArg,
    /// Size it for this many keys, as filters to be merged or compared must be [default: the
    /// number read]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    keys: Option<u64>,
    #[command(flatten)]
    size: SizeArgs,
    #[command(flatten)]
    hashing: HashingArgs,
    #[command(flatten)]
    input: InputArgs,
}

#[derive(Clone, Copy, ValueEnum)]
enum KindArg {
    /// All of a key's bits in one cache line: the fastest
    Bloom,
    /// The textbook filter: a little smaller for the same rate
    Classic,
    /// A 4-bit counter for each bit of the size, so that keys can be removed
    Counting,
}

impl Args {
    pub fn run(self) -> Result<Answer> {
        ensure!(
            self.kind() == Kind::Classic || self.hashing.hashing() == Hashing::default(),
            "--hash-family, --independent-hashes and --seed need --kind classic"
        );
        // A size that makes no sense is refused before any key is read.
        self.size.sizing(self.keys.unwrap_or(1)).plan(self.kind())?;
        let destination = Destination::open(&self.output, &self.files)?;
        let (filter, inserted) = match (&self.from_store, self.keys) {
            (Some(directory), _) => self.read_store(directory)?,
            (None, Some(keys)) => self.read_files(keys)?,
            (None, None) => self.count_and_read_files()?,
        };
        destination.save(&filter)?;
        if let Some(planned) = self.keys.filter(|&planned| inserted > planned) {
            let (planned, inserted) = (count(planned), count(inserted));
            output::note(format_args!("warning: --keys is {planned}, but {inserted} were read"));
        }
        Ok(Answer::Yes)
    }

    fn kind(&self) -> Kind {
        match self.kind {
            KindArg::Bloom => Kind::Bloom,
            KindArg::Classic => Kind::Classic,
            KindArg::Counting => Kind::Counting,
        }
    }

    fn empty_filter(&self, keys: u64) -> Result<Filter> {
        let sizing = self.size.sizing(keys);
        Ok(match self.kind() {
            Kind::Classic => ClassicFilter::with_hashing(sizing, self.hashing.hashing())?.into(),
            kind => Filter::new(kind, sizing)?,
        })
    }

    fn read_store(&self, directory: &Path) -> Result<(Filter, u64)> {
        let db = Options::default().read_only(true).open(directory)?;
        let snapshot = db.snapshot();
        let _progress = ProgressBar::spinner("Reading");
        let keys = match self.keys {
            Some(keys) => keys,
            None => snapshot.iter().try_fold(0, |keys, entry| entry.map(|_| keys + 1))?,
        };
        let (mut filter, mut inserted) = (self.empty_filter(keys)?, 0);
        for entry in snapshot.iter() {
            filter.insert(entry?.0);
            inserted += 1;
        }
        Ok((filter, inserted))
    }

    fn read_files(&self, keys: u64) -> Result<(Filter, u64)> {
        let mut filter = self.empty_filter(keys)?;
        let inserted = self.input.each_key(&self.files, "Reading", |record| {
            filter.insert(record.key);
            Ok(())
        })?;
        Ok((filter, inserted))
    }

    /// Sets the keys aside while it counts them, since a pipe cannot be read twice.
    fn count_and_read_files(&self) -> Result<(Filter, u64)> {
        let mut spool = tempfile::spooled_tempfile(SPOOL_MEMORY_BYTES);
        let mut writer = BufWriter::new(&mut spool);
        let keys = self.input.each_key(&self.files, "Reading", |record| {
            let length = u16::try_from(record.key.len())?.to_le_bytes();
            writer
                .write_all(&length)
                .and_then(|()| writer.write_all(record.key))
                .context(SPOOL_FAILED)
        })?;
        writer.flush().context(SPOOL_FAILED)?;
        drop(writer);
        let _progress = ProgressBar::spinner("Building");
        let mut filter = self.empty_filter(keys)?;
        insert_spooled(BufReader::new(spool), keys, &mut filter).context(SPOOL_FAILED)?;
        Ok((filter, keys))
    }
}

fn insert_spooled(mut spool: impl Read + Seek, keys: u64, filter: &mut Filter) -> io::Result<()> {
    spool.rewind()?;
    let (mut len, mut key) = ([0; 2], Vec::new());
    for _ in 0..keys {
        spool.read_exact(&mut len)?;
        key.resize(u16::from_le_bytes(len).into(), 0);
        spool.read_exact(&mut key)?;
        filter.insert(&key);
    }
    Ok(())
}
