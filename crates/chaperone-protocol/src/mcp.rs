//! The Model Context Protocol, in its revisions 2025-06-18, 2025-11-25 and 2026-07-28.

mod content;
mod file;
mod headers;
mod list;
mod message;
pub mod reply;
mod request;

pub use content::{Part, Question, entry_parts, is_failure, is_input_required, new_task, parts};
pub use file::File;
pub use headers::{
    METHOD_HEADER, Mismatch, ParamHeaders, SESSION_HEADER, SUBSCRIPTION_META, VERSION_HEADER,
    VERSION_META, check_headers, mirrors_body,
};
pub use list::{List, definition, description};
pub use message::{Id, Message, MessageError, Role};
pub use request::{Ask, GET_PROMPT, READ_RESOURCE, RequestError, SUBSCRIBE, is_repeat};

/// The two in which Chaperone speaks for itself.
pub const STATELESS_REVISION: &str = "2026-07-28";
pub const HANDSHAKE_REVISION: &str = "2025-11-25";
