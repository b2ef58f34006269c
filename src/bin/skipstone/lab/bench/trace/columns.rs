//! The columns that a trace has beside its key and its value.

use anyhow::{Result, bail};

use crate::input::Record;
use crate::output::quote;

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
    pub keys_only: bool,
}

/// The columns of one file.
pub struct Columns<'a> {
    pub op: Column<'a>,
    size: Column<'a>,
    end: Column<'a>,
    limit: Column<'a>,
}

/// What one record has in those columns.
pub struct Cells<'r> {
    pub op: Option<&'r [u8]>,
    pub size: Option<&'r [u8]>,
    pub end: Option<&'r [u8]>,
    pub limit: Option<&'r [u8]>,
}

impl<'a> Columns<'a> {
    pub fn new(args: &'a ColumnArgs) -> Self {
        Self {
            op: Column::new("--op-column", &args.op_column, &["op", "operation", "command"]),
            size: Column::new("--size-column", &args.size_column, &["size", "value_size"]),
            end: Column::new("--end-column", &args.end_column, &["end"]),
            limit: Column::new("--limit-column", &args.limit_column, &["limit"]),
        }
    }

    /// Every name that a column may have. The reader is to bring a cell for each, in this order.
    pub fn names(&self) -> Vec<&str> {
        self.all().into_iter().flat_map(Column::names).copied().collect()
    }

    pub fn cells_of<'r>(&mut self, record: &Record<'r>) -> Cells<'r> {
        let mut cells = record.others.iter().map(Option::as_deref);
        let op = self.op.take_cell(&mut cells);
        let size = self.size.take_cell(&mut cells);
        let end = self.end.take_cell(&mut cells);
        let limit = self.limit.take_cell(&mut cells);
        Cells { op, size, end, limit }
    }

    pub fn check_all_seen(&self) -> Result<()> {
        for column in self.all() {
            column.check_seen()?;
        }
        Ok(())
    }

    fn all(&self) -> [&Column<'a>; 4] {
        [&self.op, &self.size, &self.end, &self.limit]
    }
}

pub struct Column<'a> {
    flag: &'static str,
    /// The name that the flag gave.
    given_name: Option<&'a str>,
    default_names: &'static [&'static str],
    /// Whether any record so far has had it.
    is_seen: bool,
}

impl<'a> Column<'a> {
    fn new(
        flag: &'static str,
        given_name: &'a Option<String>,
        default_names: &'static [&'static str],
    ) -> Self {
        Self { flag, given_name: given_name.as_deref(), default_names, is_seen: false }
    }

    /// Fails if the flag named a column that no record has had. A mistyped name must not pass for
    /// a column that is always empty.
    pub fn check_seen(&self) -> Result<()> {
        if let Some(name) = self.given_name
            && !self.is_seen
        {
            bail!("there is no {} for {}", quote(name), self.flag);
        }
        Ok(())
    }

    fn names(&self) -> &[&'a str] {
        match &self.given_name {
            Some(name) => std::slice::from_ref(name),
            None => self.default_names,
        }
    }

    /// Takes one of `cells` for each of the column's names, and returns the first that is there.
    fn take_cell<'r>(
        &mut self,
        cells: &mut impl Iterator<Item = Option<&'r [u8]>>,
    ) -> Option<&'r [u8]> {
        let mut first = None;
        for cell in cells.take(self.names().len()) {
            first = first.or(cell);
        }

        self.is_seen |= first.is_some();
        first
    }
}
