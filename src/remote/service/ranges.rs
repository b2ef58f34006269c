//! Lets ranges be read from services, such as rclone's, that send the right one with status 200.
//!
//! The client insists on 206. It goes on to check `Content-Range` against what it asked for, so
//! nothing is taken on trust.

use async_trait::async_trait;
use object_store::ClientOptions;
use object_store::client::{HttpClient, HttpConnector, HttpError, HttpService};
use object_store::client::{HttpRequest, HttpResponse, ReqwestConnector};

const PARTIAL_CONTENT: u16 = 206;

#[derive(Debug)]
pub struct LenientConnector;

#[derive(Debug)]
struct LenientClient(HttpClient);

impl HttpConnector for LenientConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let client = ReqwestConnector::default().connect(options)?;
        Ok(HttpClient::new(LenientClient(client)))
    }
}

#[async_trait]
impl HttpService for LenientClient {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let wants_range = request.headers().contains_key("range");
        let mut response = self.0.execute(request).await?;
        let has_range = response.headers().contains_key("content-range");
        if wants_range && has_range && response.status() == 200 {
            *response.status_mut() = PARTIAL_CONTENT.try_into().expect("it is a valid status");
        }
        Ok(response)
    }
}
