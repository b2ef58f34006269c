//! One JSON record's fields. Bytes that are not text stand in `key_hex` and `value_hex`.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Result, anyhow};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::cause;
use crate::input::columns::{self, MAX_COLUMNS, Wanted, is_same_name};
use crate::output::{count, hex};

/// An object's fields in order, repeated names included.
pub struct Object<'a> {
    pub fields: Vec<Field<'a>>,
}

pub struct Field<'a> {
    pub name: Cow<'a, str>,
    pub json: &'a str,
    is_hex: bool,
}

impl<'a> Object<'a> {
    pub fn parse(text: &'a [u8]) -> Result<Self> {
        serde_json::from_slice(text).map_err(|error| match error.is_data() {
            true => anyhow!(cause(&error)),
            false => anyhow!(
                "invalid JSON at column {}: {}; each line must be one whole object",
                error.column(),
                cause(&error)
            ),
        })
    }

    /// The record that a bare string or number stands for.
    pub fn of_key(text: &'a [u8]) -> Result<Self> {
        Ok(Self {
            fields: vec![Field { name: "key".into(), json: str::from_utf8(text)?, is_hex: false }],
        })
    }

    /// Lets `key_hex` stand for `key`, and `value_hex` for `value`, unless others are wanted.
    pub fn mark_hex(&mut self, name: &'static str, wanted: &str) {
        for field in self.fields.iter_mut().filter(|_| wanted == name) {
            if field.name.strip_suffix("_hex") == Some(name) {
                (field.name, field.is_hex) = (name.into(), true);
            }
        }
    }

    /// Where `user.id` is wanted and no field has that name, puts the fields of `user` in its
    /// place, as `user.id` and so on. They can then be picked and listed like any other.
    pub fn unfold(&mut self, wanted: &Wanted) -> Result<()> {
        let names = || {
            [wanted.key_name(), wanted.value_name()]
                .into_iter()
                .chain(wanted.others.iter().map(String::as_str))
        };
        let mut unfolded = Vec::new();
        for path in names() {
            for (dot, _) in path.match_indices('.') {
                let (None, Some(at)) = (
                    columns::find(&self.fields, path)?,
                    columns::find(&self.fields, &path[..dot])?,
                ) else {
                    continue;
                };
                let Field { name: parent, json, .. } = &self.fields[at];
                if !json.starts_with(['{', '[']) || unfolded.contains(parent) {
                    continue;
                }
                let mut inner = Self::parse(json.as_bytes())?.fields;
                inner
                    .iter_mut()
                    .for_each(|field| field.name = format!("{parent}.{}", field.name).into());
                unfolded.push(parent.clone());
                let stays = names().any(|name| is_same_name(name, parent));
                self.fields.splice(at + usize::from(stays)..at + 1, inner);
            }
        }
        Ok(())
    }

    pub fn get(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let field = columns::find(&self.fields, name)?.map(|at| &self.fields[at]);
        let Some(field) = field.filter(|field| field.json != "null") else { return Ok(None) };
        let mut bytes = Vec::new();
        field.decode_into(&mut bytes).map(|()| Some(bytes))
    }

    pub fn lacks_key(&self, name: &str) -> anyhow::Error {
        let missing = columns::missing(&self.fields, name, "--key");
        let holds_records = |field: &&Field| {
            field.json.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'))
        };
        match self.fields.iter().find(holds_records) {
            Some(Field { name, .. }) => {
                anyhow!(
                    "{missing}; if the records are in {name:?}, pipe in `jq -c '.[{name:?}][]'`"
                )
            }
            None => missing,
        }
    }
}

impl Field<'_> {
    /// A string gives its text, and anything else its JSON as written, so numbers keep every digit.
    pub fn decode_into(&self, bytes: &mut Vec<u8>) -> Result<()> {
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

/// A string that is copied only if it has escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self { fields: Vec::new() })
    }
}

impl<'de> Object<'de> {
    fn push<E: Error>(&mut self, name: Cow<'de, str>, json: &'de RawValue) -> Result<(), E> {
        if self.fields.len() == MAX_COLUMNS {
            let limit = count(MAX_COLUMNS as u64);
            return Err(E::custom(format_args!("too many fields: the limit is {limit}")));
        }
        self.fields.push(Field { name, json: json.get(), is_hex: false });
        Ok(())
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some((Text(name), json)) = map.next_entry()? {
            self.push(name, json)?;
        }
        Ok(self)
    }

    /// An array's fields are named 0, 1, 2 and so on.
    fn visit_seq<S: SeqAccess<'de>>(mut self, mut elements: S) -> Result<Self, S::Error> {
        while let Some(json) = elements.next_element()? {
            self.push(self.fields.len().to_string().into(), json)?;
        }
        Ok(self)
    }
}
