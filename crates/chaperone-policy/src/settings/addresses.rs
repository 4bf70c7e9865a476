//! The addresses of an upstream, and how their health is told.

use serde::Deserialize;
use url::Url;

use super::values::web_url;
use crate::Span;

const MAX_ADDRESSES: usize = 64;

#[derive(Debug, Deserialize)]
#[serde(transparent)]
pub(super) struct Address(#[serde(deserialize_with = "web_url")] Url);

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HealthCheck {
    /// From the root of the address. Without it, a check only connects.
    pub path: Option<String>,
    pub every: Span,
    pub timeout: Span,
    /// How many checks, or calls, must fail in a row for an address to be down.
    pub failures: u32,
}

impl Default for HealthCheck {
    fn default() -> Self {
        Self { path: None, every: Span::seconds(5), timeout: Span::seconds(2), failures: 2 }
    }
}

impl HealthCheck {
    pub(super) fn check(&self) -> Result<(), &'static str> {
        let is_path = |path: &String| {
            path.starts_with('/') && path.bytes().all(|b| b.is_ascii_graphic() && b != b'#')
        };
        if !self.path.iter().all(is_path) {
            return Err("`health.path` starts with a slash, as in /healthz");
        }
        if self.failures == 0 {
            return Err("`health.failures` is at least 1");
        }
        Ok(())
    }
}

/// They differ only in scheme, host and port, so that a call means the same at each.
pub(super) fn urls(written: Vec<Address>) -> Result<Vec<Url>, &'static str> {
    if written.len() > MAX_ADDRESSES {
        return Err("`url` lists at most 64 addresses");
    }
    let mut urls: Vec<Url> = Vec::new();
    for Address(url) in written {
        if !url.username().is_empty() || url.password().is_some() {
            return Err("move the password from `url` to `credential`");
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err("`url` cannot have a query or a fragment");
        }
        if urls.iter().any(|other| other.path() != url.path()) {
            return Err("the addresses under `url` must all have the same path");
        }
        if urls.contains(&url) {
            return Err("`url` lists an address twice");
        }
        urls.push(url);
    }
    Ok(urls)
}
