//! From a path to a stream of UTF-8: `source` opens it, and `decompress` and `decode` follow.

pub mod decode;
pub mod decompress;
pub mod foreign;
pub mod peeked;
pub mod source;
