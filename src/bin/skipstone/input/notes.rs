//! What the user should know of how a file was read.

use std::fmt::Display;

use crate::output::note;

/// A kind of thing that is worth a note.
#[derive(Clone, Copy, PartialEq)]
pub enum Topic {
    UnsureFormat,
    UnsureDelimiter,
    KeylessRows,
    SeparateAccent,
    TabInKey,
    NulInKey,
    CommentAsData,
    CommentAfterRow,
    SkippedTitle,
    RepeatedHeader,
    RowLikeHeader,
    RowOfUnits,
    RowOfTotals,
    UnsplitRow,
    LongRow,
    RowsInQuotes,
    LdbText,
}

/// Says each kind of thing once for a file, however many lines it is true of.
pub struct Notes {
    file: String,
    noted: Vec<Topic>,
}

impl Notes {
    pub fn new(file: String) -> Self {
        Self { file, noted: Vec::new() }
    }

    /// What messages call the file.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// Prints `message`, unless there has been one on this topic.
    pub fn once(&mut self, topic: Topic, message: impl Display) {
        if !self.noted.contains(&topic) {
            self.noted.push(topic);
            note(format_args!("{}: {message}", self.file));
        }
    }
}
