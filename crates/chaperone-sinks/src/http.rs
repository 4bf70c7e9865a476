//! What the sinks that speak HTTP share.

use std::time::Duration;

use chaperone_policy::PemFile;
use reqwest::redirect::Policy;
use reqwest::{Certificate, Client, Response};

use crate::SinkError;

/// It goes nowhere but where the config says, as it carries keys.
pub(crate) fn client(roots: Option<&PemFile>, timeout: Duration) -> Result<Client, SinkError> {
    let mut client = Client::builder()
        .no_proxy()
        .redirect(Policy::none())
        .connect_timeout(Duration::from_secs(10))
        .timeout(timeout)
        .user_agent(concat!("chaperone/", env!("CARGO_PKG_VERSION")));
    if let Some(roots) = roots {
        client = client.tls_certs_only(Certificate::from_pem_bundle(roots.text.as_bytes())?);
    }
    Ok(client.build()?)
}

/// Stops reading once it has more than `limit` bytes.
pub(crate) async fn body(mut response: Response, limit: usize) -> Result<Vec<u8>, SinkError> {
    let mut body = Vec::new();
    while body.len() <= limit
        && let Some(chunk) = response.chunk().await?
    {
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}
