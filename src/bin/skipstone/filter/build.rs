//! `skipstone filter build`

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use skipstone::filter::{ClassicFilter, Filter, Hashing, Kind};
use skipstone::{Options, Snapshot};

use super::args::{HashingArgs, SizeArgs};
use super::file::Destination;
use super::spool::KeySpool;
use crate::answer::Answer;
use crate::input::InputArgs;
use crate::output::{self, ProgressBar, count, parse_count};

/// Build a filter file from a list of keys or from a store
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone filter build allowed.txt -o allowed.filter\n  \
    skipstone filter build users.csv --key email --fpr 0.1% -o users.filter\n  \
    skipstone filter build --from-store data -o keys.filter")]
pub struct Build {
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

struct BuiltFilter {
    filter: Filter,
    keys_read: u64,
}

impl Build {
    pub fn run(self) -> Result<Answer> {
        ensure!(
            self.kind() == Kind::Classic || self.hashing.hashing() == Hashing::default(),
            "--hash-family, --independent-hashes and --seed need --kind classic"
        );
        // A size that makes no sense is refused before any key is read.
        self.size.sizing(self.keys.unwrap_or(1)).plan(self.kind())?;
        let destination = Destination::open(&self.output, &self.files)?;

        let built = if let Some(dir) = &self.from_store {
            self.build_from_store(dir)?
        } else if let Some(keys) = self.keys {
            self.build_from_files(keys)?
        } else {
            self.count_and_build_from_files()?
        };
        destination.save(&built.filter)?;

        if let Some(planned) = self.keys
            && built.keys_read > planned
        {
            let planned = count(planned);
            let read = count(built.keys_read);
            output::note(format_args!("warning: --keys is {planned}, but {read} were read"));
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
        match self.kind() {
            Kind::Classic => {
                let filter = ClassicFilter::with_hashing(sizing, self.hashing.hashing())?;
                Ok(filter.into())
            }
            kind => Ok(Filter::new(kind, sizing)?),
        }
    }

    fn build_from_store(&self, dir: &Path) -> Result<BuiltFilter> {
        let db = Options::default().read_only(true).open(dir)?;
        // Both passes read one snapshot, so that no key expires between them.
        let snapshot = db.snapshot();
        let _progress = ProgressBar::spinner("Reading");

        let planned_keys = match self.keys {
            Some(keys) => keys,
            None => count_keys(&snapshot)?,
        };
        let mut filter = self.empty_filter(planned_keys)?;

        let mut keys_read = 0;
        for entry in snapshot.iter() {
            let (key, _) = entry?;
            filter.insert(key);
            keys_read += 1;
        }
        Ok(BuiltFilter { filter, keys_read })
    }

    fn build_from_files(&self, planned_keys: u64) -> Result<BuiltFilter> {
        let mut filter = self.empty_filter(planned_keys)?;
        let keys_read = self.input.each_key(&self.files, "Reading", |record| {
            filter.insert(record.key);
            Ok(())
        })?;
        Ok(BuiltFilter { filter, keys_read })
    }

    fn count_and_build_from_files(&self) -> Result<BuiltFilter> {
        let mut spool = KeySpool::new();
        let keys_read =
            self.input.each_key(&self.files, "Reading", |record| spool.push(record.key))?;

        let _progress = ProgressBar::spinner("Building");
        let mut filter = self.empty_filter(keys_read)?;
        spool.insert_into(&mut filter)?;
        Ok(BuiltFilter { filter, keys_read })
    }
}

fn count_keys(snapshot: &Snapshot) -> Result<u64> {
    let mut keys = 0;
    for entry in snapshot.iter() {
        entry?;
        keys += 1;
    }
    Ok(keys)
}
