//! What separates the cells of a row.

/// The delimiters that are tried if the user names none, the likeliest first.
pub const USUAL_DELIMITERS: [u8; 4] = *b",;\t|";

/// One byte, or blank space.
#[derive(Clone, Copy, PartialEq)]
pub enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

impl Delimiter {
    pub const TAB: Self = Self::Byte(b'\t');

    /// A clap value parser for `--delimiter`.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        match text.as_bytes() {
            b"tab" | b"\\t" => Ok(Self::TAB),
            b"space" | b"spaces" => Ok(Self::Spaces),
            &[byte] if !b"\"\r\n".contains(&byte) => Ok(Self::Byte(byte)),
            _ => Err("expected `tab`, `space`, or one ASCII character other than a quotation mark"),
        }
    }

    /// The one byte that stands for it.
    pub fn byte(self) -> u8 {
        match self {
            Self::Byte(byte) => byte,
            Self::Spaces => b' ',
        }
    }
}
