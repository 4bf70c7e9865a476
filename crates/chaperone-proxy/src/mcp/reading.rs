//! What a server says is redacted, inspected and remembered, by the rules of its source.

use std::borrow::Cow;
use std::sync::Arc;

use chaperone_call::Refusal;
use chaperone_call::json::{Kind, Node};
use chaperone_engine::{Reading, holds_address};
use chaperone_policy::Operation;
use chaperone_protocol::mcp::{self, List, Message, Part, Role};

use super::visit::Visit;

/// Names what belongs to no call, in a reason. The slash keeps it from being a tool's name.
const SERVER: &str = "server/message";

pub(super) enum Source {
    /// The response to a call, which its operation's rules cover.
    Call(Arc<Operation>),
    /// A notification, a request or a replayed response. It could come of any call.
    Aside(Option<Arc<Operation>>),
    /// What a server says of itself.
    Greeting,
    Server,
}

/// A message's parts, by how far they are believed.
#[derive(Default)]
struct Sorted<'n> {
    /// `returns.trusted` decides.
    output: Vec<Reading<'n>>,
    untrusted: Vec<Reading<'n>>,
    /// Every client reads these on connecting, so they expose a session only for cause.
    descriptions: Vec<&'n Node<'n>>,
}

impl Visit<'_> {
    /// The message as the agent may have it.
    pub async fn read<'m>(
        &self,
        source: &Source,
        message: &Message<'m>,
    ) -> Result<Cow<'m, [u8]>, Refusal> {
        self.remember(source, Sorted::of(source, message)).await?;
        Ok(Cow::Borrowed(message.bytes))
    }

    /// The same for a body that is no message.
    pub async fn read_text<'m>(
        &self,
        source: &Source,
        body: &'m [u8],
    ) -> Result<Cow<'m, [u8]>, Refusal> {
        let text = Node { span: 0..body.len(), kind: Kind::String(String::from_utf8_lossy(body)) };
        let mut sorted = Sorted::default();
        sorted.add(source, Part::Other(&text), false);
        self.remember(source, sorted).await?;
        Ok(Cow::Borrowed(body))
    }

    pub async fn may_describe(&self, _name: &str, _tool: &Node<'_>) -> bool {
        true
    }

    async fn remember(&self, source: &Source, mut sorted: Sorted<'_>) -> Result<(), Refusal> {
        let (engine, caller) = (&self.engine, self.caller);
        if !caller.agent.remembers {
            return Ok(());
        }
        let with_address = sorted.descriptions.into_iter().filter(|node| holds_address(node));
        sorted.untrusted.extend(with_address.map(reading));
        let operation = match source {
            Source::Call(operation) | Source::Aside(Some(operation)) => Some(operation.clone()),
            _ => caller.config().operation(&self.operation(SERVER)),
        };
        let operation = operation.unwrap_or_default();
        engine.remember_from(caller, &operation, false, &sorted.output).await?;
        engine.remember_from(caller, &operation, true, &sorted.untrusted).await
    }
}

impl<'n> Sorted<'n> {
    fn of(source: &Source, message: &'n Message<'n>) -> Self {
        let (mut sorted, went_well) = (Self::default(), !mcp::is_failure(message));
        if matches!(source, Source::Greeting) && went_well {
            sorted.descriptions.extend(message.field("instructions"));
        } else {
            mcp::parts(message).into_iter().for_each(|part| sorted.add(source, part, went_well));
        }
        let result = message.content().filter(|_| message.role == Role::Result);
        for (list, entries) in result.into_iter().flat_map(List::all_in) {
            for entry in entries.items() {
                if list == List::Tools {
                    sorted.descriptions.extend(mcp::description(entry));
                } else {
                    let source =
                        if let Source::Call(_) = source { source } else { &Source::Aside(None) };
                    mcp::entry_parts(entry)
                        .into_iter()
                        .for_each(|part| sorted.add(source, part, went_well));
                }
            }
        }
        sorted
    }

    fn add(&mut self, source: &Source, part: Part<'n, 'n>, went_well: bool) {
        let (node, is_output) = match part {
            Part::Output(node) => (Some(node), true),
            Part::Other(node) => (Some(node), false),
            Part::Binary => (None, false),
        };
        let read = node.map_or(Reading::Unreadable, reading);
        match (source, node) {
            (Source::Call(operation), _)
                if went_well && (is_output || operation.returns.is_all_trusted()) =>
            {
                self.output.push(read);
            }
            (Source::Greeting | Source::Server, Some(node)) if !is_output => {
                self.descriptions.push(node)
            }
            _ => self.untrusted.push(read),
        }
    }
}

/// Text is read as JSON if it is JSON, so that `returns.trusted` finds its fields.
fn reading<'n>(node: &'n Node<'n>) -> Reading<'n> {
    node.as_str().map_or(Reading::Json(node), Reading::Text)
}
