//! Call, Params and Verdict: the words that the other crates share.

mod call;
mod clock;
mod field;
pub mod json;
pub mod letters;
mod number;
mod risk;
mod session;
mod value;
mod verdict;

pub use call::{Call, KEY_PREFIX, Said, Spend, Unread, is_plain_id, quotes_key, shown};
pub use clock::{Clock, Timestamp};
pub use field::{FieldPath, FieldPathError, Found};
pub use number::Number;
pub use risk::{Anomaly, RiskScore, Share, Signal};
pub use session::SessionLimits;
pub use value::{File, Object, Params, Value};
pub use verdict::{ApprovalNotice, Checks, Control, Passed, Refusal, RuleSource, Verdict};
