//! Finds out where a file has its operations, and reads each record accordingly.

use anyhow::{Result, bail, ensure};
use skipstone::lab::Operation;

use super::columns::{Cells, ColumnArgs, Columns};
use super::operations::{Operands, Step, Verb, parse_line, starts_with_verb};
use crate::input::Record;
use crate::output::{note, quote};

/// Where a file has its operations. Its first record settles that.
#[derive(Clone, Copy)]
enum TraceFormat {
    /// In a column or field.
    OpColumn,
    /// As the first word of each line.
    Words,
    /// Nowhere. Each key is a get, and a put on a miss.
    KeysOnly,
}

/// Parses the records of one file.
pub struct StepParser<'a> {
    columns: Columns<'a>,
    /// Whether `--keys-only` was given.
    ignores_operations: bool,
    /// `None` before the first record.
    format: Option<TraceFormat>,
    has_warned: bool,
}

impl<'a> StepParser<'a> {
    pub fn new(args: &'a ColumnArgs) -> Self {
        Self {
            columns: Columns::new(args),
            ignores_operations: args.keys_only,
            format: None,
            has_warned: false,
        }
    }

    /// The columns that records are to bring along.
    pub fn column_names(&self) -> Vec<&str> {
        self.columns.names()
    }

    /// `file` is the name for notes on how the file is read.
    pub fn parse<'r>(&mut self, record: &Record<'r>, file: &str) -> Result<Step<'r>> {
        let cells = self.columns.cells_of(record);
        let format = match self.format {
            Some(format) => format,
            None => self.detect_format(record, &cells, file)?,
        };
        self.format = Some(format);

        let operands = Operands::new(record.value, &cells);
        let operation = match format {
            TraceFormat::Words => return parse_line(record.key),
            TraceFormat::OpColumn => {
                let Some(word) = cells.op else { bail!("it has no operation") };
                Verb::parse(word)?.with(&operands)?
            }
            TraceFormat::KeysOnly => {
                if !self.ignores_operations {
                    ensure!(
                        cells.op.is_none(),
                        "it has an operation, and the first record had none"
                    );
                    self.warn_if_operation(record, file);
                }
                Operation::GetOrPut(operands.value_bytes()?)
            }
        };
        Ok(Step { key: record.key, operation })
    }

    /// Checks, at the end of the file, that every column which a flag named was there.
    pub fn finish(&self) -> Result<()> {
        let has_records = self.format.is_some();
        if has_records {
            self.columns.check_all_seen()?;
        }
        Ok(())
    }

    fn detect_format(&self, first: &Record, cells: &Cells<'_>, file: &str) -> Result<TraceFormat> {
        self.columns.op.check_seen()?;

        if self.ignores_operations {
            return Ok(TraceFormat::KeysOnly);
        }
        if cells.op.is_some() {
            return Ok(TraceFormat::OpColumn);
        }
        if is_line_of_words(first) {
            return Ok(TraceFormat::Words);
        }

        // The file has columns, but none that is named for the operations.
        if !is_plain_line(first) {
            ensure!(
                Verb::find(first.key).is_none(),
                "the key is {}, which looks like an operation; name the columns with \
                 --op-column and --key, or pass --keys-only",
                quote(first.key)
            );
            note(format_args!(
                "{file}: found no operations, so each key is a get, and a put on a miss; \
                 see --op-column and --keys-only"
            ));
        }
        Ok(TraceFormat::KeysOnly)
    }

    /// A title or a comment on the first line makes keys of all the operations below it.
    fn warn_if_operation(&mut self, record: &Record, file: &str) {
        if !self.has_warned && is_line_of_words(record) {
            self.has_warned = true;
            note(format_args!(
                "{file}: line {} looks like an operation, but the first did not, so every line \
                 is taken for a key; see --comment and --keys-only",
                record.line
            ));
        }
    }
}

/// Whether the record's key is a whole line of a file without columns.
fn is_plain_line(record: &Record) -> bool {
    record.others.is_empty()
}

/// Whether it is a line such as `get KEY`.
fn is_line_of_words(record: &Record) -> bool {
    is_plain_line(record) && starts_with_verb(record.key)
}
