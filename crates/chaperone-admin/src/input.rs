//! What a route reads from a request: bounded, and refused in JSON.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Bytes, to_bytes};
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use chaperone_engine::Operator;
use chaperone_policy::Span;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Value};

use crate::Admin;
use crate::auth::Identity;
use crate::error::ApiError;

const MAX_BODY_BYTES: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_NAME_CHARS: usize = 128;
const MAX_REASON_CHARS: usize = 1000;

/// The one parameter of a route's path.
pub(crate) struct Id(pub String);

/// The query string.
pub(crate) struct Filter<T>(pub T);

/// The body of a request that changes something: who makes the change, and the other fields.
/// It is JSON whatever its content type says, and no body at all counts as `{}`.
pub(crate) struct Change<T = Nothing>(pub Operator, pub T);

#[derive(Deserialize)]
pub(crate) struct Nothing {}

/// Other fields are passed over, so that a stray one never keeps an agent from being stopped.
#[derive(Deserialize)]
pub(crate) struct Why {
    #[serde(default, deserialize_with = "cut_short")]
    pub reason: Option<String>,
}

/// A length of time: a number of seconds, or text such as `30d`.
pub(crate) struct Time(pub Duration);

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        Ok(Self(Path::from_request_parts(parts, state).await?.0))
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Filter<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        Ok(Self(Query::try_from_uri(&parts.uri)?.0))
    }
}

impl<T: DeserializeOwned> FromRequest<Arc<Admin>> for Change<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, admin: &Arc<Admin>) -> Result<Self, ApiError> {
        let identity = request.extensions().get::<Identity>().cloned();
        let identity =
            identity.ok_or_else(|| ApiError::new(StatusCode::UNAUTHORIZED, "sign in"))?;
        let mut fields = read_object(request).await?;
        let stated = match fields.remove("by") {
            None | Some(Value::Null) => None,
            Some(Value::String(name)) if is_name(&name) => Some(name),
            Some(_) => {
                let message = format!("`by` is a name of 1 to {MAX_NAME_CHARS} characters");
                return Err(ApiError::invalid(message));
            }
        };
        let rest = T::deserialize(fields).map_err(|error| ApiError::invalid(error.to_string()))?;
        Ok(Self(admin.author(&identity, stated), rest))
    }
}

pub(crate) async fn read_body(request: Request) -> Result<Bytes, ApiError> {
    let late = |_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time");
    let large = |_| {
        let message = format!("the body is cut off, or larger than {} KiB", MAX_BODY_BYTES >> 10);
        ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, message)
    };
    let reading = to_bytes(request.into_body(), MAX_BODY_BYTES);
    tokio::time::timeout(BODY_TIMEOUT, reading).await.map_err(late)?.map_err(large)
}

async fn read_object(request: Request) -> Result<Map<String, Value>, ApiError> {
    let body = read_body(request).await?;
    if body.trim_ascii().is_empty() {
        return Ok(Map::new());
    }
    // serde's own message would quote the body, which may hold a secret.
    serde_json::from_slice(&body).map_err(|_| ApiError::invalid("the body is not a JSON object"))
}

fn is_name(text: &str) -> bool {
    (1..=MAX_NAME_CHARS).contains(&text.chars().count()) && !text.contains(char::is_control)
}

fn cut_short<'de, D: Deserializer<'de>>(text: D) -> Result<Option<String>, D::Error> {
    let text = Option::<String>::deserialize(text)?;
    Ok(text.map(|text| text.chars().take(MAX_REASON_CHARS).collect()))
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match Value::deserialize(deserializer)? {
            Value::String(text) if text.parse::<u64>().is_ok() => text + "s",
            Value::String(text) => text,
            Value::Number(seconds) => format!("{seconds}s"),
            _ => return Err(D::Error::custom("expected seconds, or a time such as \"30d\"")),
        };
        if text == "0s" {
            return Ok(Self(Duration::ZERO));
        }
        text.parse().map(|Span(time)| Self(time)).map_err(D::Error::custom)
    }
}
