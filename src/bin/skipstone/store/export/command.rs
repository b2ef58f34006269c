use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::writer::Dump;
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
        let (keyspace, names) = (self.keyspace.find(&db)?, db.keyspace_names());
        ensure!(
            names.is_empty() || self.keyspace.is_given() || self.default_keyspace,
            "an export holds one keyspace, and the store has {} beside its default one; choose with \
             --keyspace NAME or --default-keyspace, or copy them all with `skipstone checkpoint`",
            keyspace::list(&names)
        );
        let is_terminal = io::stdout().is_terminal();
        let progress =
            if is_terminal { ProgressBar::hidden() } else { ProgressBar::new("Exporting", None) };
        let mut out = output::stdout();
        let mut write = |text: &[u8]| {
            if is_terminal { write_escaped(&mut out, text) } else { out.write_all(text) }
        };
        let mut dump = Dump::new(self.format, self.exact);
        write(dump.header())?;
        for pair in selection::pairs(keyspace.iter(), self.format == Format::Lines) {
            let (key, value) = pair?;
            let failed = || format!("cannot export {} as {}", output::quote(&key), self.format);
            write(dump.line(&key, &value).with_context(failed)?)?;
            progress.advance(1);
        }
        write(dump.footer().as_bytes())?;
        out.flush()?;
        drop(progress);
        if dump.guarded_cells > 0 {
            let cells = counted(dump.guarded_cells, "cell");
            output::note(format_args!(
                "put ' before {cells} that could run as a formula; see --exact"
            ));
        }
        output::note(format_args!("exported {}", counted(dump.pairs, "key")));
        Ok(Answer::Yes)
    }
}

/// Leaves only tabs and newlines to act on the terminal.
fn write_escaped(out: &mut impl Write, text: &[u8]) -> io::Result<()> {
    for piece in String::from_utf8_lossy(text).split_inclusive(['\t', '\n']) {
        let (words, end) = piece.split_at(piece.trim_end_matches(['\t', '\n']).len());
        write!(out, "{}{end}", output::printable(words))?;
    }
    Ok(())
}
