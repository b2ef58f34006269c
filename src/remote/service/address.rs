//! From a URL and settings to a service.

use std::sync::Arc;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::path::{self, Path};
use object_store::{ClientOptions, ObjectStore, ObjectStoreScheme, RetryConfig};
use url::Url;

use super::cloud::Cloud;
use super::directory::LocalDirectory;
use super::ranges::LenientConnector;
use super::secrets::Secrets;
use super::settings::Settings;
use super::traits::Service;
use crate::base::error::{Error, Result};

const UNKNOWN_KIND: &str = "expected s3://BUCKET/…, gs://…, az://… or file:///PATH";

/// The place that holds one store's backups.
pub struct Address {
    pub service: Arc<dyn Service>,
    /// What messages call it.
    pub label: String,
}

impl Address {
    pub fn parse(text: &str, settings: Settings) -> Result<Self> {
        let url = parse_without_secrets(text)?;
        let label = url.as_str().trim_end_matches('/').to_owned();
        match service_at(&url, settings) {
            Ok(service) => Ok(Self { service, label }),
            Err(reason) => Err(Error::invalid(format!("cannot use {label}: {reason}"))),
        }
    }

    /// The place under `prefix` in a store of the caller's own.
    pub fn in_store(store: Arc<dyn ObjectStore>, prefix: &str) -> Result<Self> {
        let prefix = Path::parse(prefix).map_err(|cause| Error::invalid(cause.to_string()))?;
        // How a store prints itself is its author's business, and may include a secret.
        let label = format!("remote:/{prefix}").trim_end_matches('/').into();
        Ok(Self { service: Arc::new(Cloud::new(store, prefix, Secrets::default())), label })
    }
}

/// Until it is known to hold no secret, the URL is not quoted.
fn parse_without_secrets(text: &str) -> Result<Url> {
    let url = Url::parse(text)
        .map_err(|cause| Error::invalid(format!("the URL is not valid: {cause}")))?;

    // Azure's URLs name the container where others name a user.
    let has_user = !url.username().is_empty() && !url.scheme().starts_with("abfs");
    if has_user || url.password().is_some() || url.query().is_some() || url.fragment().is_some() {
        return Err(Error::invalid(
            "the URL must have no user, password, query or fragment; \
             credentials and other settings go in the environment",
        ));
    }
    Ok(url)
}

/// The error is the reason why the URL cannot be used.
fn service_at(url: &Url, settings: Settings) -> Result<Arc<dyn Service>, String> {
    match Path::from_url_path(url.path()) {
        Ok(_) => {}
        Err(path::Error::EmptySegment { .. }) => {
            return Err("its path has two slashes in a row".into());
        }
        Err(cause) => return Err(cause.to_string()),
    }

    let (scheme, prefix) = ObjectStoreScheme::parse(url).map_err(|_| UNKNOWN_KIND)?;
    if scheme == ObjectStoreScheme::Local {
        let root = url.to_file_path().map_err(|()| UNKNOWN_KIND)?;
        return Ok(Arc::new(LocalDirectory::new(root)));
    }
    Ok(Arc::new(cloud_at(url, &scheme, prefix, settings)?))
}

fn cloud_at(
    url: &Url,
    scheme: &ObjectStoreScheme,
    prefix: Path,
    settings: Settings,
) -> Result<Cloud, String> {
    // The environment may hold variables that are meant for other programs.
    let allows_unknown_names = matches!(settings, Settings::Environment);
    let settings = settings.for_scheme(scheme);
    let secrets = Secrets::among(&settings);
    let describe = |cause: object_store::Error| secrets.hide(&cause.to_string());

    // The builders have the same methods, but no trait. Retries and time-outs are left to the
    // `Client`, so that they are counted and hold for every kind of service.
    macro_rules! build {
        ($builder:expr) => {{
            let mut builder = $builder
                .with_url(url.as_str())
                .with_http_connector(LenientConnector)
                .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
                .with_client_options(ClientOptions::new().with_timeout_disabled());
            for setting in &settings {
                let key = match setting.key().parse() {
                    Ok(key) => key,
                    Err(_) if allows_unknown_names => continue,
                    Err(cause) => return Err(describe(cause)),
                };
                if let Some(flaw) = setting.flaw() {
                    return Err(format!("{} {flaw}", setting.name));
                }
                builder = builder.with_config(key, &setting.value);
            }
            Arc::new(builder.build().map_err(describe)?)
        }};
    }
    let store: Arc<dyn ObjectStore> = match scheme {
        // Objects are deleted one by one, and some services lack the request for many.
        ObjectStoreScheme::AmazonS3 => {
            build!(AmazonS3Builder::new().with_disable_bulk_delete(true))
        }
        ObjectStoreScheme::GoogleCloudStorage => build!(GoogleCloudStorageBuilder::new()),
        ObjectStoreScheme::MicrosoftAzure => build!(MicrosoftAzureBuilder::new()),
        _ => return Err(UNKNOWN_KIND.into()),
    };
    Ok(Cloud::new(store, prefix, secrets))
}
