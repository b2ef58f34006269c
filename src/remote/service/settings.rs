//! A cloud's settings: where they come from, and which values cannot be right.

use object_store::ObjectStoreScheme;
use url::Url;

pub enum Settings {
    Environment,
    /// Names and values, in place of the environment.
    Given(Vec<(String, String)>),
}

pub struct Setting {
    /// As the user spelled it.
    pub name: String,
    pub value: String,
}

impl Settings {
    /// All that were given, or the environment's variables for this cloud.
    pub fn for_scheme(self, scheme: &ObjectStoreScheme) -> Vec<Setting> {
        match self {
            Self::Given(pairs) => {
                pairs.into_iter().map(|(name, value)| Setting { name, value }).collect()
            }
            Self::Environment => from_environment(scheme),
        }
    }
}

fn from_environment(scheme: &ObjectStoreScheme) -> Vec<Setting> {
    let mut settings = Vec::new();
    for (name, value) in std::env::vars_os() {
        if let Ok(name) = name.into_string()
            && let Ok(value) = value.into_string()
            && is_variable_of(scheme, &name)
        {
            settings.push(Setting { name, value });
        }
    }
    settings
}

fn is_variable_of(scheme: &ObjectStoreScheme, name: &str) -> bool {
    match scheme {
        ObjectStoreScheme::AmazonS3 => name.starts_with("AWS_"),
        ObjectStoreScheme::GoogleCloudStorage => {
            name.starts_with("GOOGLE_") || name == "SERVICE_ACCOUNT"
        }
        ObjectStoreScheme::MicrosoftAzure => {
            name.starts_with("AZURE_") || name == "IDENTITY_ENDPOINT"
        }
        _ => false,
    }
}

impl Setting {
    /// The name as `object_store` knows it.
    pub fn key(&self) -> String {
        self.name.to_ascii_lowercase()
    }

    pub fn name_has_any(&self, words: &[&str]) -> bool {
        let key = self.key();
        words.iter().any(|word| key.contains(word))
    }

    /// What is wrong with the value, in words that do not repeat it.
    ///
    /// `object_store` panics on a value that does not fit into a URL or a header, and quotes a
    /// key that it cannot read.
    pub fn flaw(&self) -> Option<&'static str> {
        let value = self.value.as_str();
        let is_json = value.trim_start().starts_with('{');

        if self.name_has_any(&["service_account_key"]) {
            return flaw_unless(is_json, "must be the JSON of a key");
        }
        if self.name_has_any(&["service_account", "application_credentials"]) {
            let advice = "must name a file; a key's JSON goes in GOOGLE_SERVICE_ACCOUNT_KEY";
            return flaw_unless(!is_json, advice);
        }
        if self.name_has_any(&["certificate", "sas_", "proxy_excludes"]) {
            // These are parsed before they are used, and may have white space.
            return None;
        }
        if value.contains(char::is_control) {
            return Some("has a line break or another control character in it");
        }
        if self.name_has_any(&["user_agent", "timeout", "interval", "_file"]) {
            return None;
        }
        if value.trim() != value {
            return Some("starts or ends with a space");
        }
        if self.is_url() {
            return flaw_unless(
                is_http_url(value),
                "must be a URL that starts with https:// or http://",
            );
        }
        if self.name_has_any(&["region", "account_name"]) {
            let is_plain = |char: char| char.is_ascii_alphanumeric() || "-_.:".contains(char);
            return flaw_unless(
                value.chars().all(is_plain),
                "has a character that no host name has",
            );
        }
        None
    }

    fn is_url(&self) -> bool {
        let words = ["endpoint", "base_url", "service_url", "authority_host", "full_uri"];
        // This one is a yes or a no.
        self.name_has_any(&words) && !self.name_has_any(&["use_fabric_endpoint"])
    }
}

fn flaw_unless(is_sound: bool, flaw: &'static str) -> Option<&'static str> {
    if is_sound { None } else { Some(flaw) }
}

/// `Url` alone would pass some that it has to mend first.
fn is_http_url(text: &str) -> bool {
    let lower_case = text.to_ascii_lowercase();
    let has_scheme = lower_case.starts_with("http://") || lower_case.starts_with("https://");
    let is_plain = |char: char| char.is_ascii_graphic() && !"\"<>\\`".contains(char);
    has_scheme && text.chars().all(is_plain) && Url::parse(text).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variable_without_the_clouds_prefix_must_match_whole() {
        let google = ObjectStoreScheme::GoogleCloudStorage;
        assert!(is_variable_of(&google, "GOOGLE_SERVICE_ACCOUNT_KEY"));
        assert!(is_variable_of(&google, "SERVICE_ACCOUNT"));
        assert!(!is_variable_of(&google, "SERVICE_ACCOUNT_KEY"));
        assert!(!is_variable_of(&google, "SERVICE_ACCOUNT_PATH"));
    }

    #[test]
    fn values_that_work_have_no_flaw() {
        for (name, value) in [
            ("AWS_ENDPOINT", "https://[::1]:9000/path"),
            ("AWS_REGION", ""),
            ("AWS_CONNECT_TIMEOUT", "5 seconds"),
            ("AWS_PROXY_CA_CERTIFICATE", "-----BEGIN CERTIFICATE-----\n…\n"),
            ("AZURE_USE_FABRIC_ENDPOINT", "true"),
            ("GOOGLE_SERVICE_ACCOUNT", "/my keys/key.json"),
            ("GOOGLE_SERVICE_ACCOUNT_KEY", "{\n}\n"),
        ] {
            assert_eq!(Setting { name: name.into(), value: value.into() }.flaw(), None, "{name}");
        }
    }
}
