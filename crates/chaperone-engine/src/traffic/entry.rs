//! One step of an agent's traffic. As JSON, it is what a line of the recording holds.

use chaperone_call::{Call, Params, Said, Spend, Timestamp, Unread};
use serde::{Deserialize, Serialize};

use super::params;
use crate::Ruling;
use crate::controls::risk::size;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub at: Timestamp,
    pub request_id: String,
    pub agent: String,
    /// Set for an agent that was made at run time, which no policy file describes.
    pub roles: Option<Vec<String>>,
    pub session: String,
    /// Whom the agent acted for.
    pub user: Option<String>,
    pub event: Event,
}

/// Tokens, and billionths of a US dollar.
type Spent = (u64, Option<u64>);

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    Prompt {
        text: String,
    },
    Call(Box<RecordedCall>),
    /// A result, or a part of one. `None` stands for what could not be read as text.
    Result {
        operation: String,
        is_error: bool,
        texts: Vec<Option<String>>,
    },
    End {
        operation: String,
        status: Option<u16>,
        spend: Option<Spent>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordedCall {
    pub ruling: Ruling,
    pub(crate) operation: String,
    pub(crate) method: String,
    pub(crate) path: Option<String>,
    /// Those of `params` that the operation's route took from the path.
    pub(crate) path_params: Vec<String>,
    #[serde(with = "params")]
    pub(crate) params: Params,
    /// Set if the body could not be read into params: whether a backend might read it all the same.
    unread: Option<bool>,
    /// How the request fitted the OpenAPI description of its operation, if that has one.
    fit: Option<Result<(), String>>,
    pub(crate) unseen: Option<String>,
    spend: Option<Spent>,
    pub(crate) said: Vec<Utterance>,
    pub(crate) was_approved: bool,
}

/// [`Said`], in a form that can be stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Utterance {
    System(String),
    User(String),
    Proposed(String, #[serde(with = "params")] Params),
    Result(String, String),
}

impl Entry {
    pub fn call(&self) -> Option<&RecordedCall> {
        match &self.event {
            Event::Call(call) => Some(call),
            _ => None,
        }
    }

    /// About what its texts take in memory.
    pub(crate) fn bytes(&self) -> u64 {
        match &self.event {
            Event::Prompt { text } => text.len() as u64,
            // A conversation stands in the params, and again in what was said.
            Event::Call(call) => size(&call.params) * if call.said.is_empty() { 1 } else { 2 },
            Event::Result { texts, .. } => texts.iter().flatten().map(|it| it.len() as u64).sum(),
            Event::End { .. } => 0,
        }
    }
}

impl RecordedCall {
    pub(crate) fn new(call: &Call, ruling: Ruling) -> Self {
        let said = call.said.iter().cloned().map(|said| match said {
            Said::System(text) => Utterance::System(text),
            Said::User(text) => Utterance::User(text),
            Said::Proposed { function, arguments } => Utterance::Proposed(function, arguments),
            Said::Result { function, text } => Utterance::Result(function, text),
        });
        Self {
            ruling,
            operation: call.operation.clone(),
            method: call.method.clone(),
            path: call.path.clone(),
            path_params: Vec::new(),
            params: call.params.clone(),
            unread: call.unread.map(|unread| unread.is_ambiguous),
            fit: call.fit.clone(),
            unseen: call.unseen.as_ref().map(|bytes| String::from_utf8_lossy(bytes).into()),
            spend: call.spend.map(|spend| (spend.tokens, spend.nano_usd)),
            said: said.collect(),
            was_approved: false,
        }
    }

    pub(crate) fn to_call(&self) -> Call {
        let said = self.said.iter().cloned().map(|said| match said {
            Utterance::System(text) => Said::System(text),
            Utterance::User(text) => Said::User(text),
            Utterance::Proposed(function, arguments) => Said::Proposed { function, arguments },
            Utterance::Result(function, text) => Said::Result { function, text },
        });
        let what = "in a form that rules cannot read";
        Call {
            operation: self.operation.clone(),
            method: self.method.clone(),
            path: self.path.clone(),
            params: self.params.clone(),
            unread: self.unread.map(|is_ambiguous| Unread { what, is_ambiguous }),
            fit: self.fit.clone(),
            unseen: self.unseen.clone().map(Into::into),
            spend: self.spend.map(|(tokens, nano_usd)| Spend { tokens, nano_usd }),
            said: said.collect(),
        }
    }
}
