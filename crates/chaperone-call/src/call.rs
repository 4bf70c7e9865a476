//! The one thing that a policy judges.

use bytes::Bytes;

use crate::Params;

/// A REST request, an MCP tool call, a model request, or a function that a model proposes.
#[derive(Clone, Debug, Default)]
pub struct Call {
    /// `<upstream>.<name>` or `function.<name>`.
    pub operation: String,
    /// The HTTP method; empty for a tool or a function.
    pub method: String,
    /// What follows the upstream's prefix, percent-decoded. Set only for a REST call that is
    /// copied, as another policy may give it to another operation.
    pub path: Option<String>,
    pub params: Params,
    /// Set when the params may not be all that the backend reads.
    pub unread: Option<Unread>,
    /// Whether the request fitted its OpenAPI description. `None` if there are only params to go by.
    pub fit: Option<Result<(), String>>,
    /// What the call carries besides its params. An approval is bound to it too.
    pub unseen: Option<Bytes>,
    /// The most that a model request can use. It is reserved before the call and settled after.
    pub spend: Option<Spend>,
    /// The conversation that a model request carries, in order.
    pub said: Vec<Said>,
}

/// A body that could not be read into params.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unread {
    /// Completes "the body is ...".
    pub what: &'static str,
    /// A backend may read it as fields all the same, so even an operation without rules refuses it.
    pub is_ambiguous: bool,
}

/// One piece of a conversation with a model. The model's own prose is left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Said {
    System(String),
    User(String),
    /// A function call that the model proposed earlier. The name has no `function.` before it.
    Proposed {
        function: String,
        arguments: Params,
    },
    /// What a function gave back, or an attached document. The name is empty if it is not known.
    Result {
        function: String,
        text: String,
    },
}

/// Tokens and money. Money is in billionths of a US dollar, so that it is exact.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spend {
    pub tokens: u64,
    /// `None` for a model that has no price.
    pub nano_usd: Option<u64>,
}

impl Spend {
    /// What a call costs if its backend never had it, or answered with an error.
    pub const NOTHING: Self = Self { tokens: 0, nano_usd: Some(0) };
}

/// Whether an agent's text is short and plain enough to stand in a header, a log or a reason.
pub fn is_plain_id(text: &str) -> bool {
    (1..=128).contains(&text.len())
        && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.:".contains(&b))
}

/// A name that an agent chose, as far as it may stand in a reason or the audit log. One that could
/// be a key, an address or an account number is left out.
pub fn shown(name: &str) -> &str {
    let digits = name.bytes().filter(u8::is_ascii_digit).count();
    let plain = is_plain_id(name.trim_start_matches('$')) && name.len() <= 48 && digits <= 4;
    if plain && !name.starts_with(KEY_PREFIX) { name } else { "(not shown)" }
}

/// Whether an id that an agent chose holds its key. A very short key would turn up by chance.
pub fn quotes_key(id: &str, key: &str) -> bool {
    key.len() >= 8 && id.contains(key)
}

/// What every issued key starts with, so that scanners can find one that leaked.
pub const KEY_PREFIX: &str = "chp_";
