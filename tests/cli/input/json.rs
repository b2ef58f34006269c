//! JSON that is nested, or is not one object a line.

use super::expect::{TWO_PAIRS, gives, refuses};

#[test]
fn a_dotted_name_reaches_into_json() {
    let text = "{\"u\":{\"id\":\"a\",\"n\":[1]}}\n{\"u.id\":\"b\",\"u\":{\"n\":[2]}}\n";
    gives("--key u.id --value u.n.0", text, TWO_PAIRS, &[]);
    gives("--key u.id --value u", "{\"u\":{\"id\":1}}", &[("1", "{\"id\":1}")], &[]);

    refuses("--key u.name", text, &["\"u.id\"", "\"u.n\""]);
    refuses("--key u", text, &["--key u.NAME"]);
}

#[test]
fn an_array_is_streamed_across_reads() {
    let numbers: Vec<_> = (0..150_000).map(|number| format!("{number}.5e1")).collect();
    let mut expected: Vec<_> = numbers.iter().map(|number| (&number[..], "")).collect();
    expected.sort();
    gives("", format!("[{}]", numbers.join(",")), &expected, &[]);

    let long = "é".repeat(400_000);
    gives("", format!("[{{\"key\":1,\"value\":\"{long}\"}}]"), &[("1", &long)], &[]);

    refuses("", "[\r\n{\"key\":1},\r\n\r\n{\"key\":\r\n}]", &["line 5", "invalid JSON"]);
    refuses("", "[{\"key\":1},]", &["trailing comma"]);
    refuses("", b"[{\"key\":\"\xe9\"}]", &["--encoding"]);
}
