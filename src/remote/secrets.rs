//! Keeps credentials out of messages. Clients quote their URLs, and services the whole request.

#[derive(Default)]
pub struct Secrets(Vec<String>);

/// Shorter values would match ordinary words, and protect nothing.
const MIN_BYTES: usize = 6;
const MAX_MESSAGE_CHARS: usize = 600;

impl Secrets {
    pub fn among(settings: &[(String, String)]) -> Self {
        let is_secret = |(name, value): &&(String, String)| {
            let words = ["key", "secret", "token", "sas", "password", "credential", "proxy_url"];
            value.len() >= MIN_BYTES && words.iter().any(|word| name.contains(word))
        };
        Self(settings.iter().filter(is_secret).map(|(_, value)| value.clone()).collect())
    }

    pub fn hide(&self, message: &str) -> String {
        let mut message = without_echo(message);
        for secret in &self.0 {
            message = message.replace(secret, "***");
        }
        let words: Vec<_> = message.split_whitespace().map(without_url_secrets).collect();
        words.join(" ").chars().take(MAX_MESSAGE_CHARS).collect()
    }
}

/// Of a service's answer in XML, keeps only the code and the first line of the explanation.
fn without_echo(message: &str) -> String {
    let Some(start) = message.find("<?xml").or_else(|| message.find("<Error")) else {
        return message.into();
    };
    let element = |tag| message[start..].split_once(tag)?.1.split(['<', '\n']).next();
    let said: Vec<_> = ["<Code>", "<Message>"].into_iter().filter_map(element).collect();
    format!("{}{}", &message[..start], said.join(": "))
}

fn without_url_secrets(word: &str) -> String {
    let Some((scheme, rest)) = word.split_once("://") else { return word.into() };
    let rest = rest.split('?').next().unwrap_or_default();
    format!("{scheme}://{}", rest.rsplit('@').next().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_urls_and_echoed_requests_lose_their_secrets() {
        let settings = [("aws_secret_access_key", "hunter22"), ("aws_region", "eu-west-1")];
        let secrets = Secrets::among(&settings.map(|(name, value)| (name.into(), value.into())));
        let message = "GET https://me:pw@host/a?sig=abc in eu-west-1 with hunter22: <?xml?><Error>\
            <Code>Denied</Code><Message>No.</Message><Request>token:xyz</Request></Error>";
        assert_eq!(secrets.hide(message), "GET https://host/a in eu-west-1 with ***: Denied: No.");
    }
}
