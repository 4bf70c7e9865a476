//! A function call that a model proposes, and who judges it.

use chaperone_call::json::{self, Node};
use chaperone_call::{Params, Refusal, Value, is_plain_id};

use super::AnswerError;

/// How many calls one answer may propose.
pub const MAX_CALLS: usize = 512;
/// Stands for a name that cannot go into a log or a message.
const UNREADABLE_NAME: &str = "unreadable";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proposal {
    /// Without `function.` before it.
    pub name: String,
    /// Or why the call cannot be read in exactly one way.
    pub arguments: Result<Params, &'static str>,
}

/// Decides on each proposed call before the agent sees it.
pub trait Judge: Send {
    /// It must refuse a proposal whose arguments could not be read.
    fn judge(&mut self, proposal: Proposal) -> impl Future<Output = Result<(), Refusal>> + Send;
}

impl Proposal {
    /// With arguments that are JSON inside a string.
    pub(super) fn from_text(name: &str, arguments: &str) -> Self {
        if arguments.is_empty() {
            return Self::from_node(name, None);
        }
        match json::parse(arguments.as_bytes()) {
            Ok(arguments) => Self::from_node(name, Some(&arguments)),
            Err(_) => Self::new(name, Err("its arguments are not JSON that has one reading")),
        }
    }

    pub(super) fn from_node(name: &str, arguments: Option<&Node<'_>>) -> Self {
        let arguments = match arguments.map(Node::to_value) {
            None => Ok(Params::default()),
            Some(Value::Object(arguments)) => Ok(arguments),
            Some(_) => Err("its arguments are not a JSON object"),
        };
        Self::new(name, arguments)
    }

    /// With the `arguments` field of OpenAI's formats, which some servers fill with an object.
    pub(super) fn from_field(name: &str, arguments: Option<&Node<'_>>) -> Self {
        match arguments.and_then(Node::as_str) {
            Some(text) => Self::from_text(name, text),
            None => Self::from_node(name, arguments),
        }
    }

    /// A custom tool takes free text, which rules know as `input`.
    pub(super) fn from_input(name: &str, input: Option<&Node<'_>>) -> Self {
        let input = input.map(|input| ("input", input.to_value()));
        Self::new(name, Ok(input.into_iter().collect()))
    }

    pub(super) fn new(name: &str, arguments: Result<Params, &'static str>) -> Self {
        if is_plain_id(name) {
            Self { name: name.to_owned(), arguments }
        } else {
            Self { name: UNREADABLE_NAME.to_owned(), arguments: Err("it has no plain name") }
        }
    }
}

/// A function's name under its namespace, toolset or server, if it has one.
pub fn qualified(family: &str, name: &str) -> String {
    if family.is_empty() { name.to_owned() } else { format!("{family}.{name}") }
}

/// Puts the calls of one answer to a judge.
pub struct Hearing<J> {
    judge: J,
    calls: usize,
}

impl<J: Judge> Hearing<J> {
    pub fn new(judge: J) -> Self {
        Self { judge, calls: 0 }
    }

    /// `None` for an allowed call, and for a refused one the text that takes its place.
    pub async fn notice(&mut self, proposal: Proposal) -> Result<Option<String>, AnswerError> {
        self.calls += 1;
        if self.calls > MAX_CALLS {
            return Err(AnswerError::TooManyCalls);
        }
        let name = proposal.name.clone();
        let Err(Refusal { control, reason, approval, .. }) = self.judge.judge(proposal).await
        else {
            return Ok(None);
        };
        let waits = approval.map(|approval| format!(" It waits for approval {}.", approval.id));
        Ok(Some(format!(
            "[Chaperone refused the call to {name} ({}): {reason}.{}]",
            control.name(),
            waits.unwrap_or_default()
        )))
    }
}
