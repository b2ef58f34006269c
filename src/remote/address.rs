//! From a URL and settings to an object store.

use std::sync::Arc;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreScheme, RetryConfig};
use url::Url;

use super::ranges::LenientConnector;
use super::secrets::Secrets;
use crate::base::error::{Error, Result};

/// A place in an object store.
pub struct Address {
    pub store: Arc<dyn ObjectStore>,
    pub prefix: Path,
    /// What messages call it.
    pub label: String,
    pub secrets: Secrets,
}

pub enum Settings {
    Environment,
    Given(Vec<(String, String)>),
}

impl Address {
    pub fn parse(text: &str, settings: Settings) -> Result<Self> {
        // Until it is known to hold no secret, the URL is not quoted.
        let url = Url::parse(text)
            .map_err(|cause| Error::invalid(format!("the URL is not valid: {cause}")))?;
        // Azure's URLs name the container where others name a user.
        let has_user = !url.username().is_empty() && !url.scheme().starts_with("abfs");
        if has_user || url.password().is_some() || url.query().or(url.fragment()).is_some() {
            return Err(Error::invalid(
                "the URL must have no user, password, query or fragment; \
                 credentials and other settings go in the environment",
            ));
        }
        let label = url.as_str().trim_end_matches('/').to_owned();
        let refusal = |reason: &str| Error::invalid(format!("cannot use {label}: {reason}"));
        let unknown = || refusal("expected s3://BUCKET/…, gs://…, az://… or file:///PATH");
        let (scheme, prefix) = ObjectStoreScheme::parse(&url).map_err(|_| unknown())?;
        let is_given = matches!(settings, Settings::Given(_));
        let settings = settings.for_scheme(&scheme);
        let secrets = Secrets::among(&settings);
        let failed = |cause: object_store::Error| refusal(&secrets.hide(&cause.to_string()));

        // The builders have the same methods, but no trait. Retries and time-outs are the
        // `Client`'s, so that they are counted and hold for every kind of store.
        macro_rules! build {
            ($builder:ty) => {{
                let mut builder = <$builder>::new()
                    .with_url(url.as_str())
                    .with_http_connector(LenientConnector)
                    .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
                    .with_client_options(ClientOptions::new().with_timeout_disabled());
                for (name, value) in &settings {
                    match name.parse() {
                        Ok(key) => builder = builder.with_config(key, value),
                        Err(cause) if is_given => return Err(failed(cause)),
                        Err(_) => {}
                    }
                }
                Arc::new(builder.build().map_err(failed)?)
            }};
        }
        let store: Arc<dyn ObjectStore> = match scheme {
            ObjectStoreScheme::Local => Arc::new(LocalFileSystem::new().with_fsync(true)),
            ObjectStoreScheme::AmazonS3 => build!(AmazonS3Builder),
            ObjectStoreScheme::GoogleCloudStorage => build!(GoogleCloudStorageBuilder),
            ObjectStoreScheme::MicrosoftAzure => build!(MicrosoftAzureBuilder),
            _ => return Err(unknown()),
        };
        Ok(Self { store, prefix, label, secrets })
    }
}

impl Settings {
    /// With their names in lower case.
    fn for_scheme(self, scheme: &ObjectStoreScheme) -> Vec<(String, String)> {
        let prefixes: &[_] = match scheme {
            ObjectStoreScheme::AmazonS3 => &["AWS_"],
            ObjectStoreScheme::GoogleCloudStorage => &["GOOGLE_", "SERVICE_ACCOUNT"],
            ObjectStoreScheme::MicrosoftAzure => &["AZURE_", "IDENTITY_ENDPOINT"],
            _ => &[],
        };
        let mut settings = match self {
            Self::Given(settings) => settings,
            Self::Environment => std::env::vars_os()
                .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
                .filter(|(name, _)| prefixes.iter().any(|prefix| name.starts_with(prefix)))
                .collect(),
        };
        settings.iter_mut().for_each(|(name, _)| name.make_ascii_lowercase());
        settings
    }
}
