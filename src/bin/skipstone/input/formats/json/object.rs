//! One JSON record's fields. Bytes that are not text stand in `key_hex` and `value_hex`.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Result, anyhow, bail};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::error::cause;
use crate::input::columns::{self, MAX_COLUMNS, WantedColumns, is_same_name};
use crate::output::{count, hex};

/// An object's fields in order, repeated names included.
pub struct Object<'a> {
    pub fields: Vec<Field<'a>>,
}

/// A field whose value has not been parsed.
pub struct Field<'a> {
    pub name: Cow<'a, str>,
    /// The value as the file spells it.
    pub json: &'a str,
    is_hex: bool,
}

impl<'a> Object<'a> {
    /// Parses an object, or an array as one whose fields are named 0, 1, 2 and so on.
    pub fn parse(text: &'a [u8]) -> Result<Self> {
        match serde_json::from_slice(text) {
            Ok(object) => Ok(object),
            Err(error) if error.is_data() => bail!(cause(&error)),
            Err(error) => bail!(
                "invalid JSON at column {}: {}; each line must be one whole object",
                error.column(),
                cause(&error)
            ),
        }
    }

    /// The record that a bare string or number stands for.
    pub fn of_key(text: &'a [u8]) -> Result<Self> {
        let field = Field { name: "key".into(), json: str::from_utf8(text)?, is_hex: false };
        Ok(Self { fields: vec![field] })
    }

    /// Lets a field such as `key_hex` stand for the one called `name`, such as `key`.
    pub fn accept_hex_for(&mut self, name: &'static str) {
        for field in &mut self.fields {
            if field.name.strip_suffix("_hex") == Some(name) {
                field.name = name.into();
                field.is_hex = true;
            }
        }
    }

    /// Where `user.id` is wanted and no field has that name, puts the fields of `user` in its
    /// place, as `user.id` and so on. They can then be picked and listed like any other.
    pub fn flatten(&mut self, wanted: &WantedColumns) -> Result<()> {
        let mut flattened = Vec::new();
        for path in wanted_names(wanted) {
            for (dot, _) in path.match_indices('.') {
                let is_present = columns::find(&self.fields, path)?.is_some();
                let Some(position) = columns::find(&self.fields, &path[..dot])? else {
                    continue;
                };

                let parent = &self.fields[position];
                if is_present || !parent.is_nested() || flattened.contains(&parent.name) {
                    continue;
                }
                flattened.push(parent.name.clone());
                self.flatten_field(position, wanted)?;
            }
        }
        Ok(())
    }

    fn flatten_field(&mut self, position: usize, wanted: &WantedColumns) -> Result<()> {
        let parent = &self.fields[position];
        let mut children = Self::parse(parent.json.as_bytes())?.fields;
        for child in &mut children {
            child.name = format!("{}.{}", parent.name, child.name).into();
        }

        let is_parent_wanted = wanted_names(wanted).any(|name| is_same_name(name, &parent.name));
        let after_parent = position + 1;
        self.fields.splice(after_parent..after_parent, children);
        if !is_parent_wanted {
            self.fields.remove(position);
        }
        Ok(())
    }

    /// The field called `name`. Fails if several are.
    pub fn field(&self, name: &str) -> Result<Option<&Field<'a>>> {
        let position = columns::find(&self.fields, name)?;
        Ok(position.map(|position| &self.fields[position]))
    }

    /// The decoded value of the field called `name`, or `None` if it is missing or null.
    pub fn bytes_of(&self, name: &str) -> Result<Option<Vec<u8>>> {
        match self.field(name)? {
            Some(field) if !field.is_null() => {
                let mut bytes = Vec::new();
                field.decode_into(&mut bytes)?;
                Ok(Some(bytes))
            }
            _ => Ok(None),
        }
    }

    /// The error for an object with no field called `name`.
    pub fn missing_key_error(&self, name: &str) -> anyhow::Error {
        let missing = columns::missing(&self.fields, name, "--key");

        // The answer of a web service often wraps its records in one object.
        match self.fields.iter().find(|field| field.is_array_of_objects()) {
            Some(Field { name, .. }) => anyhow!(
                "{missing}; if the records are in {name:?}, pipe in `jq -c '.[{name:?}][]'`"
            ),
            None => missing,
        }
    }
}

fn wanted_names(wanted: &WantedColumns) -> impl Iterator<Item = &str> {
    let others = wanted.others.iter().map(String::as_str);
    [wanted.key_name(), wanted.value_name()].into_iter().chain(others)
}

impl Field<'_> {
    pub fn is_null(&self) -> bool {
        self.json == "null"
    }

    /// Whether the value is an object or an array.
    pub fn is_nested(&self) -> bool {
        self.json.starts_with(['{', '['])
    }

    fn is_array_of_objects(&self) -> bool {
        self.json.strip_prefix('[').is_some_and(|elements| elements.trim_start().starts_with('{'))
    }

    /// Replaces `bytes` with the value.
    pub fn decode_into(&self, bytes: &mut Vec<u8>) -> Result<()> {
        let text = self.text()?;
        if self.is_hex {
            return hex::decode_into(text.as_bytes(), bytes);
        }
        text.as_bytes().clone_into(bytes);
        Ok(())
    }

    /// A string gives its text, and anything else its JSON as written, so numbers keep every digit.
    fn text(&self) -> Result<Cow<'_, str>> {
        if !self.json.starts_with('"') {
            return Ok(Cow::Borrowed(self.json));
        }
        match serde_json::from_str(self.json) {
            Ok(JsonString(text)) => Ok(text),
            Err(error) => bail!("invalid string {}: {}", self.name, cause(&error)),
        }
    }
}

/// A field stands for its name where `columns` looks for one.
impl AsRef<str> for Field<'_> {
    fn as_ref(&self) -> &str {
        &self.name
    }
}

/// A string that is copied only if it has escapes.
#[derive(serde::Deserialize)]
struct JsonString<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let fields = deserializer.deserialize_any(FieldsVisitor)?;
        Ok(Self { fields })
    }
}

struct FieldsVisitor;

impl<'de> Visitor<'de> for FieldsVisitor {
    type Value = Vec<Field<'de>>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Self::Value, M::Error> {
        let mut fields = Vec::new();
        while let Some((JsonString(name), json)) = map.next_entry()? {
            push_field(&mut fields, name, json)?;
        }
        Ok(fields)
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut elements: S) -> Result<Self::Value, S::Error> {
        let mut fields = Vec::new();
        while let Some(json) = elements.next_element()? {
            let name = fields.len().to_string();
            push_field(&mut fields, name.into(), json)?;
        }
        Ok(fields)
    }
}

fn push_field<'de, E: Error>(
    fields: &mut Vec<Field<'de>>,
    name: Cow<'de, str>,
    json: &'de RawValue,
) -> Result<(), E> {
    if fields.len() == MAX_COLUMNS {
        let limit = count(MAX_COLUMNS as u64);
        return Err(E::custom(format_args!("too many fields: the limit is {limit}")));
    }
    fields.push(Field { name, json: json.get(), is_hex: false });
    Ok(())
}
