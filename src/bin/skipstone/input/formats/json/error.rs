//! The wording of `serde_json`'s errors.

/// The message without its position, which counts from the record and not from the file.
pub fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    match message.split_once(" at line ") {
        Some((cause, _position)) => cause.into(),
        None => message,
    }
}
