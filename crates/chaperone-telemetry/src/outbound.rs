//! The HTTP requests that Chaperone makes for itself, to the services that the config names. The
//! calls of agents go out through the proxy instead.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use chaperone_policy::PemFile;
use reqwest::redirect::Policy;
use reqwest::{Certificate, ClientBuilder, Response};

pub const USER_AGENT: &str = concat!("chaperone/", env!("CARGO_PKG_VERSION"));

/// A client that goes nowhere but where it is sent, as its requests carry secrets.
pub fn client() -> ClientBuilder {
    reqwest::Client::builder().no_proxy().redirect(Policy::none())
}

/// The same, with `roots` in place of the system's.
pub fn client_trusting(roots: Option<&PemFile>) -> reqwest::Result<ClientBuilder> {
    let Some(roots) = roots else { return Ok(client()) };
    Ok(client().tls_certs_only(Certificate::from_pem_bundle(roots.text.as_bytes())?))
}

/// Stops reading once it has more than `limit` bytes, so a body that long may be cut short.
pub async fn read_body(mut response: Response, limit: usize) -> reqwest::Result<Vec<u8>> {
    let mut body = Vec::new();
    while body.len() <= limit
        && let Some(piece) = response.chunk().await?
    {
        body.extend_from_slice(&piece);
    }
    Ok(body)
}

/// Built on first use, as it reads the system's root certificates. Clones share it.
#[derive(Clone, Default)]
pub struct LazyClient(Arc<OnceLock<Result<reqwest::Client, String>>>);

impl LazyClient {
    pub fn get(&self) -> Result<&reqwest::Client, String> {
        let build = || {
            client()
                .timeout(Duration::from_secs(10))
                .user_agent(USER_AGENT)
                .build()
                .map_err(|error| error.to_string())
        };
        self.0.get_or_init(build).as_ref().map_err(Clone::clone)
    }
}
