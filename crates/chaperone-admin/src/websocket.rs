//! One reader of the live events: the handshake, and then the writing.

use std::io;
use std::time::Duration;

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::{SinkExt, StreamExt};
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, interval_at, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::frame::Frame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{CloseCode, Data, OpCode};
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};

use crate::error::ApiError;
use crate::feed::{Batches, Seen};

/// A browser cannot set a header, so it offers this subprotocol and `bearer.<token>` beside it.
const PROTOCOL: &str = "chaperone";
const TOKEN_PROTOCOL: &str = "bearer.";
/// From RFC 6455.
const HANDSHAKE_GUID: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
/// A reader has nothing to say but ping and close.
const MAX_MESSAGE_BYTES: usize = 1024;
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
const PING_EVERY: Duration = Duration::from_secs(30);

pub(crate) fn token(headers: &HeaderMap) -> Option<&str> {
    words(headers, header::SEC_WEBSOCKET_PROTOCOL).find_map(|own| own.strip_prefix(TOKEN_PROTOCOL))
}

/// The answer that turns the connection into a WebSocket.
pub(crate) fn accept(headers: &HeaderMap) -> Result<Response, ApiError> {
    let has = |name, word: &str| words(headers, name).any(|own| own.eq_ignore_ascii_case(word));
    let is_upgrade = has(header::UPGRADE, "websocket") && has(header::SEC_WEBSOCKET_VERSION, "13");
    let key = headers.get(header::SEC_WEBSOCKET_KEY).filter(|_| is_upgrade);
    let key = key.ok_or_else(|| ApiError::invalid("this route takes a WebSocket, version 13"))?;
    let proof = digest(&SHA1_FOR_LEGACY_USE_ONLY, &[key.as_bytes(), HANDSHAKE_GUID].concat());
    let mut response = (
        StatusCode::SWITCHING_PROTOCOLS,
        [(header::CONNECTION, "upgrade"), (header::UPGRADE, "websocket")],
        [(header::SEC_WEBSOCKET_ACCEPT, BASE64_STANDARD.encode(proof))],
    )
        .into_response();
    if has(header::SEC_WEBSOCKET_PROTOCOL, PROTOCOL) {
        let chosen = HeaderValue::from_static(PROTOCOL);
        response.headers_mut().insert(header::SEC_WEBSOCKET_PROTOCOL, chosen);
    }
    Ok(response)
}

fn words(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let values = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(str::trim)
}

pub(crate) fn push_text_frame(frames: &mut Vec<u8>, text: String) {
    // Writing to a vector cannot fail.
    _ = Frame::message(text, OpCode::Data(Data::Text), true).format(frames);
}

pub(crate) struct Reader<S>(WebSocketStream<S>);

impl<S: AsyncRead + AsyncWrite + Unpin> Reader<S> {
    pub async fn on(stream: S) -> Self {
        let config = WebSocketConfig::default()
            .read_buffer_size(256)
            .write_buffer_size(0)
            .max_write_buffer_size(MAX_MESSAGE_BYTES)
            .max_frame_size(Some(MAX_MESSAGE_BYTES))
            .max_message_size(Some(MAX_MESSAGE_BYTES));
        Self(WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await)
    }

    /// Past the library's buffer, which would keep a copy for each of ten thousand readers.
    pub async fn write(&mut self, frames: &[u8]) -> io::Result<()> {
        let writing = async {
            self.0.flush().await.map_err(io::Error::other)?;
            self.0.get_mut().write_all(frames).await
        };
        timeout(WRITE_TIMEOUT, writing).await?
    }

    /// Sends the events that follow `seen`, until the reader leaves, lags or is no longer welcome.
    pub async fn follow(
        &mut self,
        mut batches: Batches,
        seen: Seen,
        is_welcome: impl Fn() -> bool,
    ) -> io::Result<()> {
        let mut pings = interval_at(Instant::now() + PING_EVERY, PING_EVERY);
        let (code, reason) = loop {
            let batch = tokio::select! {
                batch = batches.recv() => Some(batch),
                _ = pings.tick() => None,
                message = self.0.next() => match message {
                    Some(Ok(_)) => continue,
                    _ => return Ok(()),
                },
            };
            match batch {
                _ if !is_welcome() => break (CloseCode::Policy, "the token is no longer valid"),
                Some(Ok(batch)) => self.write(batch.after(seen)).await?,
                Some(Err(_)) => break (CloseCode::Again, "the reader has fallen too far behind"),
                None => self.send(Message::Ping(Default::default())).await?,
            }
        };
        self.send(Message::Close(Some(CloseFrame { code, reason: reason.into() }))).await
    }

    async fn send(&mut self, message: Message) -> io::Result<()> {
        timeout(WRITE_TIMEOUT, self.0.send(message)).await?.map_err(io::Error::other)
    }
}

#[cfg(test)]
mod tests;
