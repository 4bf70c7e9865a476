//! What a new process is told before a client's request, and how a server of the handshake
//! revisions is made to serve a client of the stateless one.

use std::time::Duration;

use chaperone_call::json::Node;
use chaperone_protocol::mcp::{
    HANDSHAKE_REVISION, Id, Message, Role, STATELESS_REVISION, VERSION_META, reply,
};
use chaperone_protocol::splice::Splice;
use serde_json::{Value, json};
use tokio::time::timeout;

use super::StdioError;
use super::process::{Process, Replies};

const CAPABILITIES_META: &str = "io.modelcontextprotocol/clientCapabilities";
/// An older server may never answer a method that it does not know.
const PROBE_PATIENCE: Duration = Duration::from_secs(2);

/// The `initialize` result of a server that knows no stateless revision.
pub(super) struct OlderServer(Value);

/// Runs the handshake, with a session's own `initialize` if there is one.
pub(super) async fn shake_hands(
    process: &Process,
    initialize: Option<&[u8]>,
) -> Result<OlderServer, StdioError> {
    let ours = json!({
        "protocolVersion": HANDSHAKE_REVISION,
        "capabilities": {},
        "clientInfo": {"name": "chaperone", "version": env!("CARGO_PKG_VERSION")},
    });
    let ours = reply::request(&Id::text("opening"), "initialize", &ours);
    let mut replies = ask(process, initialize.unwrap_or(&ours)).await?;
    let result = result_of(&replies.response().await?).ok_or(StdioError::Handshake)?;
    process.write(reply::notification("notifications/initialized", &json!({}))).await?;
    Ok(OlderServer(result))
}

/// Finds out whether the server knows the stateless revision, and shakes hands if it does not.
pub(super) async fn probe(process: &Process) -> Result<Option<OlderServer>, StdioError> {
    let params = json!({"_meta": {VERSION_META: STATELESS_REVISION, CAPABILITIES_META: {}}});
    let discover = reply::request(&Id::text("probe"), "server/discover", &params);
    let mut replies = ask(process, &discover).await?;
    let is_stateless = |response: &[u8]| {
        let versions =
            result_of(response).and_then(|result| result.get("supportedVersions").cloned());
        matches!(versions, Some(Value::Array(all)) if all.contains(&STATELESS_REVISION.into()))
    };
    match timeout(PROBE_PATIENCE, replies.response()).await {
        Ok(response) if is_stateless(response.as_ref().map_err(Clone::clone)?) => Ok(None),
        Ok(_) => shake_hands(process, None).await.map(Some),
        // Or it is only slow to start, and will answer the probe first.
        Err(_) => tokio::select! {
            biased;
            true = async { replies.response().await.is_ok_and(|it| is_stateless(&it)) } => Ok(None),
            older = shake_hands(process, None) => older.map(Some),
        },
    }
}

impl OlderServer {
    /// Our own answer to a request that the server would not understand.
    pub fn answer_for(&self, request: &Message<'_>, id: &Id) -> Option<Vec<u8>> {
        let offers = request.meta(CAPABILITIES_META).map(Node::fields).unwrap_or_default();
        let can_be_asked =
            offers.iter().any(|(name, _)| matches!(&**name, "sampling" | "elicitation" | "roots"));
        match request.method() {
            "server/discover" if !can_be_asked => Some(reply::result(id, &self.discovered())),
            // Such a client is better served by a session, and this makes it fall back to one.
            "server/discover" | "subscriptions/listen" => {
                let reason = "this server needs the initialize handshake for that";
                Some(reply::error(Some(id), reply::METHOD_NOT_FOUND, reason))
            }
            _ => None,
        }
    }

    fn discovered(&self) -> Value {
        // Their options all promise notifications, which only a session could carry.
        let offered = ["tools", "resources", "prompts", "completions"].into_iter();
        let offered =
            offered.filter(|name| self.0.pointer(&format!("/capabilities/{name}")).is_some());
        let mut result = json!({
            "resultType": "complete",
            "supportedVersions": [STATELESS_REVISION],
            "capabilities": Value::from_iter(offered.map(|name| (name, json!({})))),
            "ttlMs": 0,
            "cacheScope": "private",
            "_meta": {"io.modelcontextprotocol/serverInfo": self.0.get("serverInfo")},
        });
        if let Some((fields, text)) = result.as_object_mut().zip(self.0.get("instructions")) {
            fields.insert("instructions".into(), text.clone());
        }
        result
    }
}

/// Adds the fields that the stateless revision requires to an older server's result.
pub(super) fn restate(method: &str, response: Vec<u8>) -> Vec<u8> {
    let Ok(message) = Message::parse(&response) else { return response };
    let Some(result) = message.content().filter(|_| message.role == Role::Result) else {
        return response;
    };
    let mut fields = vec![("resultType", r#""complete""#)];
    if method.ends_with("/list") || method == "resources/read" {
        fields.extend([("ttlMs", "0"), ("cacheScope", r#""private""#)]);
    }
    let mut splice = Splice::default();
    splice.set_fields(result, &fields);
    splice.apply(&response)
}

async fn ask(process: &Process, request: &[u8]) -> Result<Replies, StdioError> {
    let request = Message::parse(request).map_err(|_| StdioError::Handshake)?;
    process.ask(&request, request.id.as_ref().ok_or(StdioError::Handshake)?).await
}

fn result_of(response: &[u8]) -> Option<Value> {
    serde_json::from_slice::<Value>(response).ok()?.get_mut("result").map(Value::take)
}
