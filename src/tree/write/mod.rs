//! Writing a sorted run: its tables and its files of large values.

mod run_writer;
mod value_sink;

pub use run_writer::RunWriter;
