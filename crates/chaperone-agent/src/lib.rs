//! A reference agent, written to be copied: a function-calling loop that talks only to the proxy.
//!
//! Read `conversation.rs` first. Nothing here depends on the rest of Chaperone.

mod conversation;
mod routes;
mod session;
mod tools;

use std::collections::BTreeMap;

use secrecy::SecretString;

pub use routes::router;
pub use tools::Tool;

pub struct Agent {
    pub http: reqwest::Client,
    /// The proxy's URL, with no `/` at its end.
    pub proxy: String,
    /// Where the proxy serves Chat Completions, such as `/openai/v1/chat/completions`.
    pub chat_path: String,
    pub model: String,
    pub tools: Vec<Tool>,
    /// The Chaperone key of each agent that it can act as. It has no other credential.
    pub keys: BTreeMap<String, SecretString>,
    /// What its callers must show. Without one, it answers only to a loopback name.
    pub token: Option<SecretString>,
}
