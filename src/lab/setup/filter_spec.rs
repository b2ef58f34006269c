//! Filter policies as text: how a command line gives them, and how a report names them.

use crate::{Error, FilterPolicy, PrefixRule, Result};

/// The policy that `text` spells, as in `skipstone bench --filter`.
///
/// It is `none`, `classic`, `bloom` or `ribbon`, then `:BITS` unless it is to have
/// `bits_per_key`, and then any of these:
///
/// | part | stands for |
/// |---|---|
/// | `+uniform` | [`FilterPolicy::uniform`] |
/// | `+range` or `+range:BITS` | [`FilterPolicy::range_filter`] |
/// | `+prefix:BYTES` | [`PrefixRule::Fixed`] |
/// | `+delimiter:CHAR` | [`PrefixRule::Delimiter`] |
/// | `+every:CHAR` | [`PrefixRule::EveryDelimiter`] |
///
/// `CHAR` is one ASCII character other than `+` and `,`, or any byte in hex, as in `0x2c`.
///
/// ```
/// use skipstone::{FilterPolicy, PrefixRule, lab};
///
/// let policy = FilterPolicy::ribbon(8.0).prefix_rule(PrefixRule::Delimiter(b'/'));
/// assert_eq!(lab::parse_filter("ribbon:8+delimiter:/", 10.0)?, policy);
/// # Ok::<(), skipstone::Error>(())
/// ```
pub fn parse_filter(text: &str, bits_per_key: f64) -> Result<FilterPolicy> {
    let policy = parse(text, bits_per_key)
        .map_err(|expected| Error::invalid(format!("the filter {text:?} needs {expected}")))?;
    policy.validate()?;
    Ok(policy)
}

/// What the text should have had, as the end of the sentence "the filter needs ...".
type Expected = &'static str;

/// `name` or `name:argument`. A filter's text is such parts, joined by `+`.
struct Part<'a> {
    /// In lower case.
    name: String,
    argument: Option<&'a str>,
}

impl<'a> Part<'a> {
    fn new(text: &'a str) -> Self {
        let (name, argument) = match text.split_once(':') {
            Some((name, argument)) => (name, Some(argument)),
            None => (text, None),
        };
        Self { name: name.trim().to_ascii_lowercase(), argument }
    }

    /// The argument as bits per key.
    fn bits(&self, default_bits: f64) -> Result<f64, Expected> {
        match self.argument {
            Some(bits) => bits.trim().parse().map_err(|_| "a number of bits"),
            None => Ok(default_bits),
        }
    }
}

fn parse(text: &str, default_bits: f64) -> Result<FilterPolicy, Expected> {
    let mut parts = text.split('+');
    let kind = Part::new(parts.next().unwrap_or_default());

    let mut policy = parse_kind(&kind, default_bits)?;
    for part in parts {
        policy = add_part(policy, &Part::new(part), default_bits)?;
    }
    Ok(policy)
}

fn parse_kind(part: &Part<'_>, default_bits: f64) -> Result<FilterPolicy, Expected> {
    match part.name.as_str() {
        "none" if part.argument.is_some() => Err("no bits"),
        "none" => Ok(FilterPolicy::none()),
        "classic" => Ok(FilterPolicy::classic(part.bits(default_bits)?)),
        "bloom" => Ok(FilterPolicy::bloom(part.bits(default_bits)?)),
        "ribbon" => Ok(FilterPolicy::ribbon(part.bits(default_bits)?)),
        _ => Err("to start with none, classic, bloom or ribbon, as in bloom:8"),
    }
}

fn add_part(
    policy: FilterPolicy,
    part: &Part<'_>,
    default_bits: f64,
) -> Result<FilterPolicy, Expected> {
    let name = part.name.as_str();

    // Only a range filter works without a filter for keys.
    if name == "range" {
        return Ok(policy.range_filter(part.bits(default_bits)?));
    }
    if policy.kind().is_none() {
        return Err("a kind other than none");
    }

    let is_prefix_rule = matches!(name, "prefix" | "delimiter" | "every");
    if is_prefix_rule && policy.rule().is_some() {
        return Err("one prefix rule, and has two");
    }

    match (name, part.argument) {
        ("uniform", None) => Ok(policy.uniform()),
        ("prefix", Some(bytes)) => {
            let bytes = bytes.trim().parse().map_err(|_| "a prefix of 1 to 65535 bytes")?;
            Ok(policy.prefix_rule(PrefixRule::Fixed(bytes)))
        }
        ("delimiter", Some(delimiter)) => {
            Ok(policy.prefix_rule(PrefixRule::Delimiter(parse_delimiter(delimiter)?)))
        }
        ("every", Some(delimiter)) => {
            Ok(policy.prefix_rule(PrefixRule::EveryDelimiter(parse_delimiter(delimiter)?)))
        }
        _ => Err("uniform, range, prefix:BYTES, delimiter:CHAR or every:CHAR after each +"),
    }
}

fn parse_delimiter(text: &str) -> Result<u8, Expected> {
    const EXPECTED: Expected = "a delimiter of one ASCII character, or in hex as in 0x2c";

    if let &[byte] = text.as_bytes() {
        return Ok(byte);
    }
    let digits = text.strip_prefix("0x").ok_or(EXPECTED)?;
    u8::from_str_radix(digits, 16).map_err(|_| EXPECTED)
}

/// The text that [`parse_filter`] reads as `policy`, given `default_bits`. A custom filter goes by
/// its name.
pub fn format_filter(policy: FilterPolicy, default_bits: f64) -> String {
    let mut text = kind_name(policy);
    if policy.kind().is_some() && policy.bits_per_key() != default_bits {
        text += &format!(":{}", policy.bits_per_key());
    }
    if policy.is_uniform() {
        text += "+uniform";
    }
    if let Some(rule) = policy.rule() {
        text += &format_rule(rule);
    }
    match policy.range_bits_per_key() {
        Some(bits) if bits == default_bits => text += "+range",
        Some(bits) => text += &format!("+range:{bits}"),
        None => {}
    }
    text
}

/// The first word of a filter's text.
pub fn kind_name(policy: FilterPolicy) -> String {
    if let Some(name) = policy.custom_name() {
        let looks_built_in = parse(name, 1.0).is_ok();
        return if looks_built_in { format!("custom {name}") } else { name.into() };
    }

    match policy.kind() {
        Some(kind) => kind.to_string(),
        None => "none".into(),
    }
}

fn format_rule(rule: PrefixRule) -> String {
    match rule {
        PrefixRule::Fixed(bytes) => format!("+prefix:{bytes}"),
        PrefixRule::Delimiter(byte) => format!("+delimiter:{}", format_delimiter(byte)),
        PrefixRule::EveryDelimiter(byte) => format!("+every:{}", format_delimiter(byte)),
    }
}

fn format_delimiter(byte: u8) -> String {
    // `+` separates a filter's parts, and `,` separates filters.
    let can_stand_alone = byte.is_ascii_graphic() && !b"+,".contains(&byte);
    if can_stand_alone { char::from(byte).into() } else { format!("{byte:#04x}") }
}
