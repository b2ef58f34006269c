//! From a stream of UTF-8 to lines, with what every format shares: blank lines and comments.

mod buffer;
pub mod comments;
pub mod lines;
pub mod sample;
