//! What each record of a trace asks for.

use anyhow::{Result, bail, ensure};
use skipstone::lab::Operation;

use super::words::{from_words, length, number, operation, starts_with_verb, verb};
use crate::input::Record;
use crate::output::{note, quote};

/// The flag for each column beside the key and the value, and the names that need no flag.
const COLUMNS: [(&str, &[&str]); 4] = [
    ("--op-column", &["op", "operation", "command"]),
    ("--size-column", &["size", "value_size"]),
    ("--end-column", &["end"]),
    ("--limit-column", &["limit"]),
];

#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "The trace's columns")]
pub struct ColumnArgs {
    /// The column or field of the operations [default: op, operation or command]
    #[arg(long, value_name = "NAME", alias = "op")]
    op_column: Option<String>,
    /// The column or field of the values' sizes in bytes [default: size or value_size]
    #[arg(long, value_name = "NAME")]
    size_column: Option<String>,
    /// The column or field of the scans' ends [default: end]
    #[arg(long, value_name = "NAME")]
    end_column: Option<String>,
    /// The column or field of the scans' limits [default: limit]
    #[arg(long, value_name = "NAME")]
    limit_column: Option<String>,
    /// Take no operations from the file: get each key, and put it on a miss
    #[arg(long, conflicts_with = "op_column")]
    keys_only: bool,
}

impl ColumnArgs {
    /// For each of `COLUMNS`, the name that its flag gave.
    fn given(&self) -> [Option<&str>; 4] {
        [&self.op_column, &self.size_column, &self.end_column, &self.limit_column]
            .map(Option::as_deref)
    }
}

/// Where a file has its operations. Its first record settles that.
#[derive(Clone, Copy)]
enum Layout {
    Column,
    /// As the first word of each line.
    Words,
    KeysAlone,
}

/// Reads the records of one file.
pub struct Steps<'a> {
    given: [Option<&'a str>; 4],
    is_seen: [bool; 4],
    keys_only: bool,
    layout: Option<Layout>,
    has_doubted: bool,
}

impl<'a> Steps<'a> {
    pub fn new(args: &'a ColumnArgs) -> Self {
        Self {
            given: args.given(),
            is_seen: [false; 4],
            keys_only: args.keys_only,
            layout: None,
            has_doubted: false,
        }
    }

    /// The columns that records are to bring along.
    pub fn names(&self) -> Vec<&str> {
        (0..COLUMNS.len()).flat_map(|column| self.names_of(column)).copied().collect()
    }

    /// The key and the operation. `file` is for a note on how the file is read.
    pub fn read<'r>(
        &mut self,
        record: &Record<'r>,
        file: &str,
    ) -> Result<(&'r [u8], Operation<'r>)> {
        let [op, size, end, limit] = self.cells(record);
        let layout = match self.layout {
            Some(layout) => layout,
            None => *self.layout.insert(self.layout_of(record, op.is_some(), file)?),
        };
        let [size, end, limit] = [size, end, limit].map(|cell| cell.filter(|at| !at.is_empty()));
        let size = || Ok(number("size", size)?.or(length(record.value)));
        let operation = match (layout, op) {
            (Layout::Words, _) => return from_words(record.key),
            (Layout::Column, Some(word)) => operation(verb(word)?, size, end, limit)?,
            (Layout::Column, None) => bail!("it has no operation"),
            (Layout::KeysAlone, Some(_)) if !self.keys_only => {
                bail!("it has an operation, and the first record had none")
            }
            (Layout::KeysAlone, _) => {
                self.doubt(record, file);
                Operation::GetOrPut(size()?)
            }
        };
        Ok((record.key, operation))
    }

    /// A mistyped name must not pass for a column that is always empty.
    pub fn finish(&self) -> Result<()> {
        (0..COLUMNS.len()).filter(|_| self.layout.is_some()).try_for_each(|at| self.require(at))
    }

    /// A title or a comment on the first line makes keys of all the operations below it.
    fn doubt(&mut self, record: &Record, file: &str) {
        if !self.keys_only && !self.has_doubted && has_words(record) {
            self.has_doubted = true;
            note(format_args!(
                "{file}: line {} looks like an operation, but the first did not, so every line \
                 is taken for a key; see --comment and --keys-only",
                record.line
            ));
        }
    }

    fn require(&self, column: usize) -> Result<()> {
        match self.given[column].filter(|_| !self.is_seen[column]) {
            Some(name) => bail!("there is no {} for {}", quote(name), COLUMNS[column].0),
            None => Ok(()),
        }
    }

    fn names_of(&self, column: usize) -> &[&'a str] {
        if self.given[column].is_some() { self.given[column].as_slice() } else { COLUMNS[column].1 }
    }

    fn cells<'r>(&mut self, record: &Record<'r>) -> [Option<&'r [u8]>; 4] {
        let mut others = record.others.iter();
        std::array::from_fn(|column| {
            let named = others.by_ref().take(self.names_of(column).len());
            let cell = named.fold(None, |first, cell| first.or(cell.as_deref()));
            self.is_seen[column] |= cell.is_some();
            cell
        })
    }

    fn layout_of(&self, first: &Record, has_op: bool, file: &str) -> Result<Layout> {
        self.require(0)?;
        if self.keys_only {
            Ok(Layout::KeysAlone)
        } else if has_op {
            Ok(Layout::Column)
        } else if first.others.is_empty() {
            Ok(if has_words(first) { Layout::Words } else { Layout::KeysAlone })
        } else {
            ensure!(
                verb(first.key).is_err(),
                "the key is {}, which looks like an operation; name the columns with \
                 --op-column and --key, or pass --keys-only",
                quote(first.key)
            );
            note(format_args!(
                "{file}: found no operations, so each key is a get, and a put on a miss; \
                 see --op-column and --keys-only"
            ));
            Ok(Layout::KeysAlone)
        }
    }
}

/// Whether it is a whole line, such as `get KEY`.
fn has_words(record: &Record) -> bool {
    record.others.is_empty() && starts_with_verb(record.key)
}
