//! Takes a key and a value from each JSON record.

use std::mem;

use anyhow::{Context, Result, bail, ensure};

use super::object::Object;
use super::stream::JsonStream;
use crate::input::columns::{self, ValueSource, WantedColumns};
use crate::input::format::IF_LINES;
use crate::input::record::{Parsed, Record};
use crate::input::text::comments;
use crate::input::text::lines::LineReader;
use crate::input::text::sample::Sample;
use crate::output::quote;

const SKIP_MISSING_ADVICE: &str = "--skip-missing skips such records";

/// Holds one record at a time.
pub struct JsonParser {
    wanted: WantedColumns,
    /// `None` where each line is an object, which is quicker to read and may be longer.
    stream: Option<JsonStream>,
    /// Whether any record so far had a key.
    has_seen_key: bool,
    /// The error to end with if none ever has.
    no_key_error: Option<anyhow::Error>,

    /// A record that spanned lines, on one line. Otherwise empty.
    joined: Vec<u8>,
    key: Vec<u8>,
    value: Vec<u8>,
    others: Vec<Option<Vec<u8>>>,
}

impl JsonParser {
    pub fn start(lines: &mut LineReader, wanted: WantedColumns) -> Result<Self> {
        let sample = Sample::peek(lines)?;
        let stream =
            if JsonStream::is_needed(&sample) { Some(JsonStream::default()) } else { None };
        Ok(Self {
            wanted,
            stream,
            has_seen_key: false,
            no_key_error: None,
            joined: Vec::new(),
            key: Vec::new(),
            value: Vec::new(),
            others: Vec::new(),
        })
    }

    pub fn advance(&mut self, lines: &mut LineReader) -> Result<Parsed> {
        let has_record = match &mut self.stream {
            Some(stream) => stream.advance(lines, &mut self.joined)?,
            None => lines.advance_to_content()?,
        };
        if !has_record {
            return self.end();
        }

        // `parse` changes `self`, so the text is taken out of it meanwhile.
        let joined = mem::take(&mut self.joined);
        let text = if joined.is_empty() { lines.trimmed() } else { &joined };
        let parsed = self.parse(text);
        self.joined = joined;

        parsed.with_context(|| format!("line {}", lines.number()))
    }

    pub fn record<'a>(&'a self, lines: &'a LineReader) -> Record<'a> {
        Record {
            key: &self.key,
            value: &self.value,
            others: &self.others,
            line: lines.number(),
            text: if self.joined.is_empty() { lines.text() } else { &self.joined },
        }
    }

    fn end(&mut self) -> Result<Parsed> {
        // A mistyped name must not pass for records that all lack a key.
        if !self.has_seen_key
            && let Some(error) = self.no_key_error.take()
        {
            return Err(error);
        }
        Ok(Parsed::End)
    }

    fn parse(&mut self, text: &[u8]) -> Result<Parsed> {
        let object = self.parse_object(text)?;

        let Some(key) = object.field(self.wanted.key_name())? else {
            return self.skip_keyless(&object);
        };
        if key.is_null() {
            ensure!(self.wanted.skip_missing, "the key is null; {SKIP_MISSING_ADVICE}");
            return Ok(Parsed::Keyless);
        }
        ensure!(
            !key.is_nested(),
            "the key is {}, not a string or a number; --key {}.NAME picks a field in it",
            quote(key.json),
            key.name
        );

        key.decode_into(&mut self.key)?;
        self.take_value(&object, text)?;
        self.others.clear();
        for name in &self.wanted.others {
            self.others.push(object.bytes_of(name)?);
        }
        self.has_seen_key = true;
        Ok(Parsed::Record)
    }

    fn parse_object<'a>(&self, text: &'a [u8]) -> Result<Object<'a>> {
        if !text.starts_with(b"{") {
            return self.parse_bare_key(text);
        }

        let mut object = Object::parse(text)?;
        if self.wanted.key_name() == "key" {
            object.accept_hex_for("key");
        }
        if self.wanted.value_name() == "value" {
            object.accept_hex_for("value");
        }
        object.flatten(&self.wanted)?;
        Ok(object)
    }

    /// A string or number is a key if it is an element of the file's first array.
    fn parse_bare_key<'a>(&self, text: &'a [u8]) -> Result<Object<'a>> {
        let is_in_list = self.stream.as_ref().is_some_and(JsonStream::is_in_first_array);
        let is_key = is_in_list && !text.starts_with(b"[") && self.wanted.key.is_none();
        if !is_key {
            let advice = comments::advice(text).unwrap_or(IF_LINES.into());
            bail!("{} is not a JSON object; {advice}", quote(text));
        }
        Object::of_key(text)
    }

    /// Fails unless the user asked to skip such records.
    fn skip_keyless(&mut self, object: &Object) -> Result<Parsed> {
        let name = self.wanted.key_name();
        if !self.wanted.skip_missing {
            let may_be_key_list = !self.has_seen_key && self.wanted.key.is_none();
            let advice = if may_be_key_list { IF_LINES } else { SKIP_MISSING_ADVICE };
            bail!("{}; {advice}", object.missing_key_error(name));
        }

        if self.no_key_error.is_none() {
            let error = object.missing_key_error(name);
            self.no_key_error = Some(error.context("no record has a key"));
        }
        Ok(Parsed::Keyless)
    }

    fn take_value(&mut self, object: &Object, text: &[u8]) -> Result<()> {
        self.value.clear();
        if self.wanted.values == ValueSource::WholeRow {
            self.value.extend(text);
        }

        let Some(position) = self.wanted.pick(&object.fields)?.value else {
            return Ok(());
        };
        let field = &object.fields[position];

        if !columns::is_same_name(&field.name, self.wanted.value_name()) {
            // As with a header, the first object settles where the values are.
            ensure!(
                !self.has_seen_key,
                "{} is not \"value\"; pick a field with --value, or pass --whole-row",
                quote(field.name.as_bytes())
            );
            self.wanted.value = Some(field.name.to_string());
        }
        field.decode_into(&mut self.value)
    }
}
