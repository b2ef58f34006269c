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
    policy.validate().map(|()| policy)
}

/// The error says what was expected.
fn parse(text: &str, usual_bits: f64) -> Result<FilterPolicy, &'static str> {
    let mut parts = text.split('+').map(|part| {
        let (name, argument) = part.split_once(':').unzip();
        (name.unwrap_or(part).trim().to_ascii_lowercase(), argument)
    });
    let bits = |argument: Option<&str>| {
        argument.map_or(Ok(usual_bits), |bits| bits.trim().parse().or(Err("a number of bits")))
    };
    let (kind, argument) = parts.next().unwrap_or_default();
    let mut policy = match (&*kind, argument) {
        ("none", None) => FilterPolicy::none(),
        ("none", Some(_)) => return Err("no bits"),
        ("classic", _) => FilterPolicy::classic(bits(argument)?),
        ("bloom", _) => FilterPolicy::bloom(bits(argument)?),
        ("ribbon", _) => FilterPolicy::ribbon(bits(argument)?),
        _ => return Err("to start with none, classic, bloom or ribbon, as in bloom:8"),
    };
    for (name, argument) in parts {
        policy = match (&*name, argument) {
            ("range", _) => policy.range_filter(bits(argument)?),
            _ if policy.kind().is_none() => return Err("a kind other than none"),
            ("uniform", None) => policy.uniform(),
            ("prefix" | "delimiter" | "every", _) if policy.rule().is_some() => {
                return Err("one prefix rule, and has two");
            }
            ("prefix", Some(bytes)) => {
                let bytes = bytes.trim().parse().or(Err("a prefix of 1 to 65535 bytes"))?;
                policy.prefix_rule(PrefixRule::Fixed(bytes))
            }
            ("delimiter", Some(end)) => policy.prefix_rule(PrefixRule::Delimiter(parse_byte(end)?)),
            ("every", Some(end)) => {
                policy.prefix_rule(PrefixRule::EveryDelimiter(parse_byte(end)?))
            }
            _ => {
                return Err(
                    "uniform, range, prefix:BYTES, delimiter:CHAR or every:CHAR after each +",
                );
            }
        };
    }
    Ok(policy)
}

fn parse_byte(text: &str) -> Result<u8, &'static str> {
    let byte = match text.as_bytes() {
        &[byte] => Some(byte),
        _ => text.strip_prefix("0x").and_then(|digits| u8::from_str_radix(digits, 16).ok()),
    };
    byte.ok_or("a delimiter of one ASCII character, or in hex as in 0x2c")
}

/// What [`parse_filter`] reads as `policy`, given `usual_bits`. A custom filter goes by its name.
pub(super) fn spell(policy: FilterPolicy, usual_bits: f64) -> String {
    let mut text = kind_name(policy);
    if policy.kind().is_some() && policy.bits_per_key() != usual_bits {
        text += &format!(":{}", policy.bits_per_key());
    }
    if policy.is_uniform() {
        text += "+uniform";
    }
    match policy.rule() {
        Some(PrefixRule::Fixed(bytes)) => text += &format!("+prefix:{bytes}"),
        Some(PrefixRule::Delimiter(end)) => text += &format!("+delimiter:{}", spell_byte(end)),
        Some(PrefixRule::EveryDelimiter(end)) => text += &format!("+every:{}", spell_byte(end)),
        None => {}
    }
    match policy.range_bits_per_key() {
        Some(bits) if bits == usual_bits => text += "+range",
        Some(bits) => text += &format!("+range:{bits}"),
        None => {}
    }
    text
}

pub(super) fn kind_name(policy: FilterPolicy) -> String {
    match policy.custom_name() {
        // It must not pass for one of ours.
        Some(name) if parse(name, 1.0).is_ok() => format!("custom {name}"),
        Some(name) => name.into(),
        None => policy.kind().map_or("none".into(), |kind| kind.to_string()),
    }
}

fn spell_byte(byte: u8) -> String {
    match byte.is_ascii_graphic() && !b"+,".contains(&byte) {
        true => char::from(byte).into(),
        false => format!("{byte:#04x}"),
    }
}
