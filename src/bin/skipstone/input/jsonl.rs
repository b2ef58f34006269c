//! One JSON object a line. Bytes that are not text stand in `key_hex` and `value_hex`.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Context, Result, anyhow, ensure};
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Record;
use super::columns::{self, Wanted};
use super::lines::Lines;
use crate::output::{hex, quote};

pub struct Jsonl {
    wanted: Wanted,
    is_first: bool,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl Jsonl {
    pub fn new(wanted: Wanted) -> Self {
        Self { wanted, is_first: true, key: Vec::new(), value: Vec::new() }
    }

    pub fn next_record<'a>(&'a mut self, lines: &'a mut Lines) -> Result<Option<Record<'a>>> {
        if !lines.advance_to_content(false)? {
            return Ok(None);
        }
        let (line, text) = (lines.number(), lines.text());
        self.parse(text).with_context(|| format!("line {line}"))?;
        Ok(Some(Record { key: &self.key, value: &self.value, line, text }))
    }

    fn parse(&mut self, text: &[u8]) -> Result<()> {
        let mut object = Object::parse(text)?;
        object.mark_hex("key", self.wanted.key_name());
        object.mark_hex("value", self.wanted.value_name());
        let (key, value) = self.wanted.pick(&object.fields)?;
        let (key, value) = (&object.fields[key], value.map(|at| &object.fields[at]));
        if let Some(Field { name, .. }) = value
            && !columns::is_same_name(name, self.wanted.value_name())
        {
            // As with a header, the first object settles where the values are.
            ensure!(
                self.is_first,
                "{} is not \"value\"; pick a field with --value",
                quote(&**name)
            );
            self.wanted.value = Some(name.to_string());
        }
        self.is_first = false;
        ensure!(
            !key.json.starts_with(['n', '{', '[']),
            "the key is {}, not a string or a number",
            quote(key.json)
        );
        key.decode_into(&mut self.key)?;
        self.value.clear();
        value.map_or(Ok(()), |value| value.decode_into(&mut self.value))
    }
}

/// An object's fields in order, repeated names included.
struct Object<'a> {
    fields: Vec<Field<'a>>,
}

struct Field<'a> {
    name: Cow<'a, str>,
    json: &'a str,
    is_hex: bool,
}

impl<'a> Object<'a> {
    fn parse(text: &'a [u8]) -> Result<Self> {
        let start = text.trim_ascii_start();
        ensure!(
            !start.starts_with(b"["),
            "this is a JSON array, not one object a line; `jq -c '.[]'` converts it"
        );
        ensure!(start.starts_with(b"{"), "{} is not a JSON object; see --format", quote(start));
        serde_json::from_slice(text).map_err(|error| {
            let (cause, column) = (cause(&error), error.column());
            anyhow!("invalid JSON at column {column}: {cause}; each line must be one whole object")
        })
    }

    /// Lets `key_hex` stand for `key`, and `value_hex` for `value`, unless others are wanted.
    fn mark_hex(&mut self, name: &'static str, wanted: &str) {
        for field in self.fields.iter_mut().filter(|_| wanted == name) {
            if field.name.strip_suffix("_hex") == Some(name) {
                (field.name, field.is_hex) = (name.into(), true);
            }
        }
    }
}

impl Field<'_> {
    /// A string gives its text, and anything else its JSON as written, so numbers keep every digit.
    fn decode_into(&self, bytes: &mut Vec<u8>) -> Result<()> {
        let mut text = Cow::Borrowed(self.json);
        if self.json.starts_with('"') {
            let invalid = |error| anyhow!("invalid string {}: {}", self.name, cause(&error));
            text = serde_json::from_str::<Text>(self.json).map_err(invalid)?.0;
        }
        if self.is_hex {
            return hex::decode_into(text.as_bytes(), bytes);
        }
        text.as_bytes().clone_into(bytes);
        Ok(())
    }
}

impl AsRef<str> for Field<'_> {
    fn as_ref(&self) -> &str {
        &self.name
    }
}

/// The message without its position, whose line is always 1.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.split(" at line ").next().unwrap_or_default().into()
}

/// A string that is copied only if it has escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self { fields: Vec::new() })
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some((Text(name), json)) = map.next_entry::<Text, &RawValue>()? {
            self.fields.push(Field { name, json: json.get(), is_hex: false });
        }
        Ok(self)
    }
}
