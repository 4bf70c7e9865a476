//! `tracing`: where spans go.

use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};
use serde::de::{Error, IntoDeserializer};
use serde::{Deserialize, Deserializer};
use url::Url;

use super::values::web_url;
use crate::Entries;
use crate::yaml::unless_empty;

const TRACES_PATH: &str = "/v1/traces";

#[derive(Debug)]
pub struct Tracing {
    pub url: Url,
    pub headers: HeaderMap,
    pub service_name: String,
    /// The share of the requests without a `traceparent` that is traced.
    pub sample: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    #[serde(deserialize_with = "unless_empty")]
    endpoint: Option<String>,
    #[serde(default)]
    headers: Entries<String, String>,
    service_name: Option<String>,
    sample: Option<f64>,
}

/// `None` if the endpoint is empty, so that a variable can turn tracing on.
pub(super) fn read<'de, D: Deserializer<'de>>(node: D) -> Result<Option<Arc<Tracing>>, D::Error> {
    let Written { endpoint, headers: written, service_name, sample } = Written::deserialize(node)?;
    let sample = sample.unwrap_or(1.0);
    if !(0.0..=1.0).contains(&sample) {
        return Err(D::Error::custom("sample: expected a number from 0 to 1"));
    }
    let mut headers = HeaderMap::new();
    for (name, value) in written.iter() {
        let (Ok(name), Ok(mut value)) = (name.parse::<HeaderName>(), value.parse::<HeaderValue>())
        else {
            return Err(D::Error::custom(format!("headers: `{name}` cannot be sent as written")));
        };
        value.set_sensitive(true);
        headers.insert(name, value);
    }
    let Some(endpoint) = endpoint else { return Ok(None) };
    let mut url = web_url(IntoDeserializer::<D::Error>::into_deserializer(endpoint))?;
    let base = url.path().trim_end_matches('/').trim_end_matches(TRACES_PATH);
    url.set_path(&[base, TRACES_PATH].concat());
    let service_name = service_name.unwrap_or_else(|| "chaperone".into());
    Ok(Some(Arc::new(Tracing { url, headers, service_name, sample })))
}
