//! The HTTP client for the services that the config names.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// Built on first use, as it reads the system's root certificates. Clones share it.
#[derive(Clone, Default)]
pub struct LazyClient(Arc<OnceLock<Result<reqwest::Client, String>>>);

impl LazyClient {
    pub fn get(&self) -> Result<&reqwest::Client, String> {
        let build = || {
            reqwest::Client::builder()
                .no_proxy()
                .redirect(reqwest::redirect::Policy::none())
                .timeout(Duration::from_secs(10))
                .user_agent(concat!("chaperone/", env!("CARGO_PKG_VERSION")))
                .build()
                .map_err(|error| error.to_string())
        };
        self.0.get_or_init(build).as_ref().map_err(Clone::clone)
    }
}
