//! Keeps credentials out of messages. Clients quote their URLs, and services the whole request.

use super::settings::Setting;

/// A setting may hold a secret if its name has one of these.
const SECRET_WORDS: [&str; 8] =
    ["key", "secret", "token", "sas", "password", "credential", "proxy_url", "service_account"];
/// Shorter values would match ordinary words, and protect nothing.
const MIN_SECRET_BYTES: usize = 6;
const MAX_MESSAGE_CHARS: usize = 600;

#[derive(Default)]
pub struct Secrets {
    values: Vec<String>,
}

impl Secrets {
    pub fn among(settings: &[Setting]) -> Self {
        let mut values = Vec::new();
        for setting in settings {
            if setting.name_has_any(&SECRET_WORDS) && setting.value.len() >= MIN_SECRET_BYTES {
                values.push(setting.value.clone());
            }
        }
        Self { values }
    }

    /// `message` as one short line without secrets.
    pub fn hide(&self, message: &str) -> String {
        let mut message = without_echoed_request(message);
        for secret in &self.values {
            message = message.replace(secret, "***");
        }
        let words: Vec<_> = message.split_whitespace().map(without_url_secrets).collect();
        words.join(" ").chars().take(MAX_MESSAGE_CHARS).collect()
    }
}

/// Of a service's answer in XML, keeps only the code and the first line of the explanation.
fn without_echoed_request(message: &str) -> String {
    let Some(start) = message.find("<?xml").or_else(|| message.find("<Error")) else {
        return message.into();
    };
    let (before, xml) = message.split_at(start);
    let kept: Vec<_> =
        ["<Code>", "<Message>"].into_iter().filter_map(|tag| first_line_after(tag, xml)).collect();
    format!("{before}{}", kept.join(": "))
}

fn first_line_after<'a>(tag: &str, xml: &'a str) -> Option<&'a str> {
    let (_, rest) = xml.split_once(tag)?;
    rest.split(['<', '\n']).next()
}

/// If `word` is a URL, leaves out its user, password and query.
fn without_url_secrets(word: &str) -> String {
    let Some((scheme, rest)) = word.split_once("://") else { return word.into() };
    let without_query = rest.split('?').next().unwrap_or_default();
    let without_user = without_query.rsplit('@').next().unwrap_or_default();
    format!("{scheme}://{without_user}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_urls_and_echoed_requests_lose_their_secrets() {
        let secrets = Secrets::among(&[
            Setting { name: "AWS_SECRET_ACCESS_KEY".into(), value: "hunter22".into() },
            Setting { name: "AWS_REGION".into(), value: "eu-west-1".into() },
        ]);
        let message = "GET https://me:pw@host/a?sig=abc in eu-west-1 with hunter22: <?xml?><Error>\
            <Code>Denied</Code><Message>No.</Message><Request>token:xyz</Request></Error>";
        assert_eq!(secrets.hide(message), "GET https://host/a in eu-west-1 with ***: Denied: No.");
    }
}
