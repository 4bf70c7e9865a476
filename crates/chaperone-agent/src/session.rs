//! All that an agent does differently behind Chaperone: one base URL and three headers.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Method, RequestBuilder, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};

use crate::Agent;

const MAX_ANSWER_BYTES: usize = 1 << 20;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub struct Session<'a> {
    pub agent: &'a Agent,
    pub key: &'a SecretString,
    pub id: &'a str,
    pub prompt: &'a str,
}

pub struct Reply {
    pub status: StatusCode,
    pub text: String,
    /// The proxy's verdict.
    pub verdict: Value,
}

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("the proxy cannot be reached, or broke off its answer")]
    Proxy(#[from] reqwest::Error),
    #[error("an answer is larger than {MAX_ANSWER_BYTES} bytes")]
    TooLarge,
    #[error("the model request failed with {0}: {1}")]
    Model(StatusCode, String),
    #[error("the model's answer is not a chat completion")]
    NotACompletion,
    #[error("the model had not finished after {0}")]
    Unfinished(String),
}

impl Session<'_> {
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.agent.http.request(method, format!("{}{path}", self.agent.proxy));
        request
            .bearer_auth(self.key.expose_secret())
            // What was read in one session is held against the calls of that session.
            .header("x-session-id", self.id)
            // Only what the person typed, because every value in it counts as theirs.
            .header("x-user-prompt", escaped(self.prompt))
    }
}

impl Reply {
    pub async fn to(request: RequestBuilder) -> Result<Self, Failure> {
        let (mut response, mut body) = (request.send().await?, Vec::new());
        while let Some(chunk) = response.chunk().await? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_ANSWER_BYTES {
                return Err(Failure::TooLarge);
            }
        }
        let status = response.status();
        let id = response.headers().get("x-request-id").and_then(|id| id.to_str().ok());
        let refusal = serde_json::from_slice::<Value>(&body).ok().filter(|body| {
            !status.is_success() && body.pointer("/error/type") == Some(&json!("chaperone_refused"))
        });
        let verdict = refusal.unwrap_or_else(
            || json!({"allowed": true, "request_id": id, "status": status.as_u16()}),
        );
        Ok(Self { status, text: String::from_utf8_lossy(&body).into_owned(), verdict })
    }
}

pub fn escaped(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}
