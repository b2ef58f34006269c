//! Counts and sizes, as people write and read them.

/// `1234567` as `1,234,567`.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// `1 key` or `1,000 keys`.
pub fn counted(number: u64, noun: &str) -> String {
    let plural = if number == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", count(number))
}

/// `1536` as `1.50 KiB`.
pub fn byte_size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

/// A rate as a percentage with three significant digits, or a tiny one as a power of ten.
pub fn percent(rate: f64) -> String {
    if rate == 0.0 {
        return "0%".into();
    }
    if rate < 1e-7 {
        return format!("{rate:.2e}");
    }

    // The factor lifts a rate that will be rounded up to a power of ten, such as 0.009999, over it.
    let magnitude = (rate * 1.0005).log10().floor();
    let decimals = -magnitude as usize;
    format!("{:.decimals$}%", rate * 100.0)
}

/// What may follow a count, in lower case, and what it multiplies the count by.
const SUFFIXES: [(&str, u128); 9] = [
    ("k", 1_000),
    ("m", 1_000_000),
    ("g", 1_000_000_000),
    ("b", 1_000_000_000),
    ("t", 1_000_000_000_000),
    ("ki", 1 << 10),
    ("mi", 1 << 20),
    ("gi", 1 << 30),
    ("ti", 1 << 40),
];

/// A clap value parser for `1000000`, `1,000,000`, `1_000_000`, `1e6`, `2.5M` or `64Ki`.
/// `k`, `M`, `G` and `T` are powers of 1,000, and `Ki`, `Mi`, `Gi` and `Ti` powers of 1,024.
pub fn parse_count(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_lowercase();
    let Some(Fraction { numerator, denominator }) = parse_fraction(&text) else {
        return Err("expected a count below 2^64, such as 5000, 1,000,000, 1e9 or 256M".into());
    };
    if numerator % denominator != 0 {
        return Err("a count must be a whole number".into());
    }
    u64::try_from(numerator / denominator).map_err(|_| "a count must be below 2^64".into())
}

/// An exact number. A float would round counts above 2^53.
struct Fraction {
    numerator: u128,
    denominator: u128,
}

fn parse_fraction(text: &str) -> Option<Fraction> {
    for (suffix, scale) in SUFFIXES {
        if let Some(number) = text.strip_suffix(suffix) {
            return parse_scaled(number.trim_end(), scale);
        }
    }
    if let Some((number, exponent)) = text.split_once('e') {
        let scale = 10_u128.checked_pow(exponent.parse().ok()?)?;
        return parse_scaled(number, scale);
    }
    parse_scaled(text, 1)
}

/// A decimal number such as `1,234.5`, times `scale`.
fn parse_scaled(number: &str, scale: u128) -> Option<Fraction> {
    let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));

    // "1,5" may be a decimal comma, so a comma must be followed by three digits.
    let has_odd_group = whole.split(',').skip(1).any(|group| group.len() != 3);
    if whole.starts_with(',') || has_odd_group {
        return None;
    }

    let digits = whole.replace([',', '_'], "") + decimals;
    let numerator = digits.parse::<u128>().ok()?.checked_mul(scale)?;
    let decimal_places = u32::try_from(decimals.len()).ok()?;
    let denominator = 10_u128.checked_pow(decimal_places)?;
    Some(Fraction { numerator, denominator })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_understood_as_people_write_them() {
        for text in ["2500000", "2,500,000", "2_500_000", "2.5e6", "25E+5", "2.5M", " 2500 k"] {
            assert_eq!(parse_count(text), Ok(2_500_000), "{text}");
        }
        assert_eq!(parse_count("64Ki"), Ok(65_536));
        assert_eq!(parse_count("18446744073709551615"), Ok(u64::MAX));
    }

    #[test]
    fn what_is_not_a_whole_count_is_refused() {
        for text in ["", "M", "-1", "1.5", "1,5M", "1e-3", "1e20", "1e999", "nan", "inf", "1x"] {
            assert!(parse_count(text).is_err(), "{text}");
        }
    }
}
