//! S3-compatible storage. Its keys come from the config, and are looked up nowhere else.

use std::time::Duration;

use chaperone_policy::S3Sink;
use chaperone_telemetry::outbound;
use reqwest::{Client, Response, StatusCode};
use rusty_s3::{Credentials, S3Action, UrlStyle};

use crate::{SinkError, http};

const TIMEOUT: Duration = Duration::from_secs(600);
const SIGNED_FOR: Duration = Duration::from_secs(900);
const MAX_ERROR_BYTES: usize = 16 << 10;
const ONLY_IF_NEW: (&str, &str) = ("if-none-match", "*");

pub(crate) struct Bucket {
    client: Client,
    bucket: rusty_s3::Bucket,
    credentials: Credentials,
    /// Empty, or ending in a slash.
    prefix: String,
}

impl Bucket {
    pub fn new(settings: &S3Sink) -> Result<Self, SinkError> {
        let invalid = || SinkError::Config("sinks.s3: `endpoint` and `bucket` make no valid URL");
        let style = if settings.virtual_host { UrlStyle::VirtualHost } else { UrlStyle::Path };
        let endpoint = settings.endpoint.clone().ok_or_else(invalid)?;
        let (name, region) = (settings.bucket.clone(), settings.region.clone());
        let (key, secret) = (&settings.access_key_id, &settings.secret_access_key.0);
        let parts = settings.prefix.split('/').filter(|part| !part.is_empty());
        Ok(Self {
            client: http::client(settings.ca_file.as_ref(), TIMEOUT)?,
            bucket: rusty_s3::Bucket::new(endpoint, style, name, region).map_err(|_| invalid())?,
            credentials: match &settings.session_token {
                Some(token) => Credentials::new_with_token(key, secret, &token.0),
                None => Credentials::new(key, secret),
            },
            prefix: parts.flat_map(|part| [part, "/"]).collect(),
        })
    }

    pub fn place(&self) -> String {
        format!("{}{}", self.bucket.base_url(), self.prefix)
    }

    /// Says whether the object now holds these bytes.
    pub async fn store(&self, name: &str, bytes: Vec<u8>) -> Result<bool, SinkError> {
        let (key, (header, value)) = (format!("{}{name}", self.prefix), ONLY_IF_NEW);
        let (length, digest) = (bytes.len(), blake3::hash(&bytes));
        let mut put = self.bucket.put_object(Some(&self.credentials), &key);
        put.headers_mut().insert(header, value);
        let request = self.client.put(put.sign(SIGNED_FOR)).header(header, value);
        let response = request.body(bytes).send().await?;
        if response.status() != StatusCode::PRECONDITION_FAILED {
            return accepted(response).await.map(|_| true);
        }
        // An earlier attempt may have stored it, and its answer was lost.
        let get = self.bucket.get_object(Some(&self.credentials), &key).sign(SIGNED_FOR);
        let response = accepted(self.client.get(get).send().await?).await?;
        Ok(blake3::hash(&outbound::read_body(response, length).await?) == digest)
    }
}

/// Of a refusal only the code is kept, because the rest quotes the signed request.
async fn accepted(response: Response) -> Result<Response, SinkError> {
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    let body = outbound::read_body(response, MAX_ERROR_BYTES).await.unwrap_or_default();
    let body = String::from_utf8_lossy(&body);
    let rest = body.split_once("<Code>").map_or("", |(_, rest)| rest);
    let code: String = rest.chars().take_while(char::is_ascii_alphanumeric).take(64).collect();
    Err(SinkError::Refused(format!("{status} {code}").trim_end().into()))
}
