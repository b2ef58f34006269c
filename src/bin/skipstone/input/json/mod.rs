//! JSON records: one object a line, or arrays and objects laid out in any way.

mod object;
mod stream;

use anyhow::{Context, Result, ensure};

use super::columns::{self, Values, Wanted};
use super::format::IF_LINES;
use super::lines::Lines;
use super::sample::Sample;
use super::{Record, Step, comments};
use crate::output::quote;
use object::{Field, Object};
use stream::Stream;

pub struct Json {
    wanted: Wanted,
    /// `None` where each line is an object, which is quicker to read and may be longer.
    stream: Option<Stream>,
    is_first: bool,
    /// Why the first record had no key, until some record has the field.
    never_seen: Option<anyhow::Error>,
    /// A record that spanned lines, on one line. Otherwise empty.
    joined: Vec<u8>,
    key: Vec<u8>,
    value: Vec<u8>,
    others: Vec<Option<Vec<u8>>>,
}

impl Json {
    pub fn start(lines: &mut Lines, wanted: Wanted) -> Result<Self> {
        let stream = Stream::is_needed(&Sample::peek(lines)?).then(Stream::default);
        let (joined, key, value, others) = Default::default();
        Ok(Self { wanted, stream, is_first: true, never_seen: None, joined, key, value, others })
    }

    pub fn advance(&mut self, lines: &mut Lines) -> Result<Step> {
        let has_record = match &mut self.stream {
            Some(stream) => stream.advance(lines, &mut self.joined)?,
            None => lines.advance_to_content(false)?,
        };
        if !has_record {
            // A mistyped name must not pass for records that all lack a key.
            return self.never_seen.take().filter(|_| self.is_first).map_or(Ok(Step::End), Err);
        }
        let joined = std::mem::take(&mut self.joined);
        let step = self.parse(if joined.is_empty() { lines.trimmed() } else { &joined });
        self.joined = joined;
        step.with_context(|| format!("line {}", lines.number()))
    }

    pub fn record<'a>(&'a self, lines: &'a Lines) -> Record<'a> {
        let text = if self.joined.is_empty() { lines.text() } else { &self.joined };
        let Self { key, value, others, .. } = self;
        Record { key, value, others, line: lines.number(), text }
    }

    fn parse(&mut self, text: &[u8]) -> Result<Step> {
        let object = self.object(text)?;
        let name = self.wanted.key_name();
        let Some(key) = columns::find(&object.fields, name)? else {
            let missing = || object.lacks_key(name);
            ensure!(self.wanted.skip_missing, "{}{}", missing(), self.skip_advice());
            self.never_seen.get_or_insert_with(|| missing().context("no record has a key"));
            return Ok(Step::Keyless);
        };
        let key = &object.fields[key];
        if key.json == "null" {
            ensure!(self.wanted.skip_missing, "the key is null; --skip-missing skips such records");
            return Ok(Step::Keyless);
        }
        ensure!(
            !key.json.starts_with(['{', '[']),
            "the key is {}, not a string or a number; --key {}.NAME picks a field in it",
            quote(key.json),
            key.name
        );
        key.decode_into(&mut self.key)?;
        self.take_value(&object, text)?;
        self.others =
            self.wanted.others.iter().map(|name| object.get(name)).collect::<Result<_>>()?;
        self.is_first = false;
        Ok(Step::Record)
    }

    fn object<'a>(&self, text: &'a [u8]) -> Result<Object<'a>> {
        if !text.starts_with(b"{") {
            let is_list = self.stream.as_ref().is_some_and(Stream::is_in_first_array);
            ensure!(
                is_list && !text.starts_with(b"[") && self.wanted.key.is_none(),
                "{} is not a JSON object; {}",
                quote(text),
                comments::advice(text).unwrap_or(IF_LINES.into())
            );
            return Object::of_key(text);
        }
        let mut object = Object::parse(text)?;
        object.mark_hex("key", self.wanted.key_name());
        object.mark_hex("value", self.wanted.value_name());
        object.unfold(&self.wanted)?;
        Ok(object)
    }

    fn take_value(&mut self, object: &Object, text: &[u8]) -> Result<()> {
        self.value.clear();
        if self.wanted.values == Values::WholeRow {
            self.value.extend(text);
        }
        let Some(at) = self.wanted.pick(&object.fields)?.1 else { return Ok(()) };
        let value @ Field { name, .. } = &object.fields[at];
        if !columns::is_same_name(name, self.wanted.value_name()) {
            // As with a header, the first object settles where the values are.
            ensure!(
                self.is_first,
                "{} is not \"value\"; pick a field with --value, or pass --whole-row",
                quote(&**name)
            );
            self.wanted.value = Some(name.to_string());
        }
        value.decode_into(&mut self.value)
    }

    fn skip_advice(&self) -> String {
        match self.is_first && self.wanted.key.is_none() {
            true => format!("; {IF_LINES}"),
            false => "; --skip-missing skips such records".into(),
        }
    }
}

/// The message without its position.
fn cause(error: &serde_json::Error) -> String {
    let message = error.to_string();
    message.split(" at line ").next().unwrap_or_default().into()
}
