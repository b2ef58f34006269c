//! What the user should know of how a file was read.

use std::fmt::Display;

use crate::output::note;

/// Says each kind of thing once, however many lines it is true of.
pub struct Notes {
    file: String,
    topics: Vec<&'static str>,
}

impl Notes {
    pub fn new(file: String) -> Self {
        Self { file, topics: Vec::new() }
    }

    pub fn file(&self) -> &str {
        &self.file
    }

    pub fn once(&mut self, topic: &'static str, message: impl Display) {
        if !self.topics.contains(&topic) {
            self.topics.push(topic);
            note(format_args!("{}: {message}", self.file));
        }
    }
}
