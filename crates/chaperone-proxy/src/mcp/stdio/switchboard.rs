//! Who gets each line that a stdio server writes.
//!
//! Requests reach the server under numbers of ours, so those of different clients cannot be mixed up.

use std::collections::BTreeMap;
use std::sync::Arc;

use chaperone_call::json::Node;
use chaperone_protocol::mcp::{Id, Message, Role, SUBSCRIPTION_META, reply};
use chaperone_protocol::splice::Splice;
use parking_lot::Mutex;
use serde_json::json;
use tokio::sync::mpsc::Sender;

use super::StdioError;

const MAX_OPEN_REQUESTS: usize = 256;

/// A session's GET stream. It outlives a restart of the process.
pub(super) type Listener = Arc<Mutex<Option<Sender<Vec<u8>>>>>;

pub(super) struct Switchboard {
    open: BTreeMap<u64, Open>,
    last_number: u64,
    /// `None` if the process serves no session, but any number of one agent's clients.
    listener: Option<Listener>,
    exited: bool,
}

struct Open {
    id: Id,
    progress_token: Option<Vec<u8>>,
    is_subscription: bool,
    stream: Sender<Vec<u8>>,
}

pub(super) enum Delivery {
    ToClient(Sender<Vec<u8>>, Vec<u8>),
    ToServer(Vec<u8>),
}

impl Switchboard {
    pub fn new(listener: Option<Listener>) -> Self {
        Self { open: BTreeMap::new(), last_number: 0, listener, exited: false }
    }

    pub fn is_busy(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn has_exited(&self) -> bool {
        self.exited
    }

    /// Ends the stream of every open request.
    pub fn note_exit(&mut self) {
        self.exited = true;
        self.open.clear();
    }

    /// Gives a request its number, and returns that and the message for the server.
    pub fn open(
        &mut self,
        request: &Message<'_>,
        id: &Id,
        stream: Sender<Vec<u8>>,
    ) -> Result<(u64, Vec<u8>), StdioError> {
        if self.exited {
            return Err(StdioError::Exited);
        }
        if self.open.len() >= MAX_OPEN_REQUESTS {
            return Err(StdioError::Busy);
        }
        self.last_number += 1;
        let number = self.last_number;
        let token = request.meta("progressToken");
        let open = Open {
            id: id.clone(),
            progress_token: token.map(|token| request.raw(token).to_vec()),
            is_subscription: request.method() == "subscriptions/listen",
            stream,
        };
        self.open.insert(number, open);
        let renumbered = [request.root.get("id"), token];
        Ok((number, replaced(request, renumbered, number.to_string().as_bytes())))
    }

    /// Forgets a request whose client has left. Outside a session, leaving is how one cancels.
    pub fn abandon(&mut self, number: u64) -> Option<Vec<u8>> {
        self.open.remove(&number).filter(|_| self.listener.is_none())?;
        Some(reply::notification("notifications/cancelled", &json!({"requestId": number})))
    }

    /// A client's notification or response, as the server is to get it.
    pub fn pass_on(&mut self, message: &Message<'_>) -> Option<Vec<u8>> {
        self.listener.as_ref()?;
        if message.method() != "notifications/cancelled" {
            return Some(message.bytes.to_vec());
        }
        let named = message.field("requestId")?;
        let id = Id::read(named).ok()?;
        let number = *self.open.iter().find(|(_, open)| open.id == id)?.0;
        self.open.remove(&number);
        Some(replaced(message, [Some(named)], number.to_string().as_bytes()))
    }

    /// Routes one of the server's messages. What belongs to nobody is dropped.
    pub fn route(&mut self, message: &Message<'_>) -> Option<Delivery> {
        let subscription = message.meta(SUBSCRIPTION_META);
        let to = |open: &Open, nodes: [Option<&Node<'_>>; 2], value: &[u8]| {
            Some(Delivery::ToClient(open.stream.clone(), replaced(message, nodes, value)))
        };
        if message.is_response() {
            let id = message.root.get("id");
            let open = self.open.remove(&id?.as_u64()?)?;
            return to(&open, [id, subscription], open.id.json().as_bytes());
        }
        if let Some(number) = subscription {
            let open = self.open.get(&number.as_u64()?)?;
            return to(open, [subscription, None], open.id.json().as_bytes());
        }
        if message.method() == "notifications/progress" {
            let token = message.field("progressToken");
            let open = self.open.get(&token?.as_u64()?)?;
            return to(open, [token, None], open.progress_token.as_ref()?);
        }
        match (self.stream_for(message), &message.id) {
            (Some(stream), _) => Some(Delivery::ToClient(stream, message.bytes.to_vec())),
            (None, Some(id)) => Some(Delivery::ToServer(match message.method() {
                "ping" => reply::result(id, &json!({})),
                _ => reply::error(Some(id), reply::METHOD_NOT_FOUND, "no client is listening"),
            })),
            (None, None) => None,
        }
    }

    /// For a message that names no request.
    fn stream_for(&self, message: &Message<'_>) -> Option<Sender<Vec<u8>>> {
        let mut requests = self.open.values().rev().filter(|open| !open.is_subscription);
        let newest = requests.next().map(|open| open.stream.clone());
        let is_log = message.method() == "notifications/message";
        let Some(listener) = &self.listener else {
            return newest.filter(|_| is_log && requests.next().is_none());
        };
        let listener = listener.lock().clone().filter(|stream| !stream.is_closed());
        if is_log || message.role == Role::Request {
            newest.or(listener)
        } else {
            listener.or(newest)
        }
    }
}

fn replaced<const N: usize>(
    message: &Message<'_>,
    nodes: [Option<&Node<'_>>; N],
    value: &[u8],
) -> Vec<u8> {
    let mut splice = Splice::default();
    nodes.into_iter().flatten().for_each(|node| splice.replace(node.span.clone(), value));
    splice.apply(message.bytes)
}

#[cfg(test)]
mod tests;
