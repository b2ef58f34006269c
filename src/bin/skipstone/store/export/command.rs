//! The arguments of `skipstone export`, and its scan.

use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use skipstone::{Db, Keyspace};

use super::encoder::{Encoder, TextRules};
use crate::access::open;
use crate::answer::Answer;
use crate::flags::keyspace::{self, KeyspaceChoice};
use crate::flags::selection;
use crate::input::Format;
use crate::output::{self, ProgressBar, counted};

/// Write every key and value of a keyspace to standard output, in order
///
/// jsonl and ldb hold any bytes. The other formats stop at a pair that they cannot hold. A store
/// with several keyspaces needs --keyspace or --default-keyspace.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  skipstone export data > data.jsonl\n  \
    skipstone export data --format ldb | ldb --db=rocks load --hex --create_if_missing")]
pub struct Export {
    /// The store's directory, or the URL of its backups
    dir: PathBuf,
    /// The format to write
    #[arg(long, ignore_case = true, default_value = "jsonl")]
    format: Format,
    /// In csv, tsv and lines, write the bytes as they are: put no ' before a cell that a
    /// spreadsheet would run as a formula, and allow what is not UTF-8
    #[arg(long)]
    exact: bool,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    /// Write the default keyspace of a store that has others too
    #[arg(long, conflicts_with = "keyspace")]
    default_keyspace: bool,
}

impl Export {
    pub fn run(self) -> Result<Answer> {
        let db = open::read_only(&self.dir)?;
        let keyspace = self.keyspace.find(&db)?;
        self.check_choice_is_clear(&db)?;

        let rules = if self.exact { TextRules::Exact } else { TextRules::Safe };
        let mut encoder = Encoder::new(self.format, rules);
        self.write_pairs(&keyspace, &mut encoder)?;

        if encoder.guarded_cells() > 0 {
            let cells = counted(encoder.guarded_cells(), "cell");
            output::note(format_args!(
                "put ' before {cells} that could run as a formula; see --exact"
            ));
        }
        output::note(format_args!("exported {}", counted(encoder.pairs(), "key")));
        Ok(Answer::Yes)
    }

    /// An export of one keyspace must not pass for one of the whole store.
    fn check_choice_is_clear(&self, db: &Db) -> Result<()> {
        let names = db.keyspace_names();
        ensure!(
            names.is_empty() || self.keyspace.is_given() || self.default_keyspace,
            "an export holds one keyspace, and the store has {} beside its default one; choose \
             with --keyspace NAME or --default-keyspace, or copy them all with \
             `skipstone checkpoint`",
            keyspace::list(&names)
        );
        Ok(())
    }

    fn write_pairs(&self, keyspace: &Keyspace, encoder: &mut Encoder) -> Result<()> {
        let mut out = ExportOutput::new();
        let progress = if out.is_terminal {
            ProgressBar::hidden()
        } else {
            ProgressBar::new("Exporting", None)
        };
        let pairs = match self.format {
            Format::Lines => selection::without_values(keyspace.iter()),
            _ => selection::with_values(keyspace.iter()),
        };

        out.write(encoder.header())?;
        for pair in pairs {
            let (key, value) = pair?;
            let line = encoder.encode(&key, &value).with_context(|| {
                format!("cannot export {} as {}", output::quote(&key), self.format)
            })?;
            out.write(line)?;
            progress.advance(1);
        }
        out.write(encoder.footer().as_bytes())?;
        out.stdout.flush()?;
        Ok(())
    }
}

/// Standard output. A terminal gets the text escaped, all but its tabs and newlines.
struct ExportOutput {
    stdout: BufWriter<StdoutLock<'static>>,
    is_terminal: bool,
}

impl ExportOutput {
    fn new() -> Self {
        Self { stdout: output::stdout(), is_terminal: io::stdout().is_terminal() }
    }

    fn write(&mut self, text: &[u8]) -> io::Result<()> {
        if !self.is_terminal {
            return self.stdout.write_all(text);
        }

        const SEPARATORS: [char; 2] = ['\t', '\n'];
        for piece in String::from_utf8_lossy(text).split_inclusive(SEPARATORS) {
            let words = piece.trim_end_matches(SEPARATORS);
            let separator = &piece[words.len()..];
            write!(self.stdout, "{}{separator}", output::printable(words))?;
        }
        Ok(())
    }
}
