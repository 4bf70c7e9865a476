//! Every message of a server passes here, on whichever stream it comes, before the agent has it.

use std::borrow::Cow;
use std::sync::Arc;

use chaperone_call::json::Node;
use chaperone_call::{Checks, Control, Params, Refusal, Value};
use chaperone_engine::{Handle, Permit};
use chaperone_policy::Operation;
use chaperone_protocol::mcp::{self, Id, List, Message, Question, Role, VERSION_META, reply};
use chaperone_protocol::splice::Splice;

use super::lists;
use super::reading::Source;
use super::server::{Request, UNREADABLE};
use super::visit::Visit;
use crate::failure::Failure;

pub(super) struct Screen<'a> {
    pub visit: &'a Visit<'a>,
    /// The message that the agent posted.
    pub asked: Option<&'a Message<'a>>,
    /// Whose rules hold for the response.
    pub operation: Option<Arc<Operation>>,
    pub permit: Option<&'a Permit>,
}

/// A message that nothing changed is borrowed.
pub(super) enum Screened<'m> {
    /// The response to the agent's request, or our refusal in its place.
    Response(Cow<'m, [u8]>),
    Other(Cow<'m, [u8]>),
    Dropped,
    /// It is not a JSON-RPC message with one reading.
    Unreadable,
}

impl<'a> Screen<'a> {
    pub fn request_id(&self) -> Option<&'a Id> {
        self.asked.filter(|asked| asked.role == Role::Request)?.id.as_ref()
    }

    pub fn method(&self) -> &'a str {
        self.asked.map_or("", Message::method)
    }

    /// With `is_strict`, a response to any other request is dropped: clients take whichever
    /// response comes on a request's stream for its own.
    pub async fn message<'m>(
        &self,
        bytes: &'m [u8],
        is_strict: bool,
    ) -> Result<Screened<'m>, Failure> {
        let read = Message::parse(bytes).and_then(|it| Ok((Question::all_in(&it)?, it)));
        let Ok((questions, message)) = read else { return Ok(Screened::Unreadable) };
        let is_response = message.is_response()
            && self.request_id().is_some_and(|asked| {
                // An error about a request that was not read has no id, or one that is made up.
                let is_its = message.id.as_ref().map(|id| id.key() == asked.key());
                is_its.unwrap_or(true) || (message.role == Role::Error && !is_strict)
            });
        if (message.is_response() && !is_response && is_strict)
            || !self.concerns_agent(&message).await?
        {
            return Ok(Screened::Dropped);
        }
        let source = self.source(&message, is_response);
        let passed = match self.visit.check_allowed(&questions) {
            Ok(()) => self.pass(&message, &source, is_response).await,
            Err(refusal) => Err(refusal.into()),
        };
        let screened = match passed {
            Ok(passed) => passed,
            Err(Failure::Refused(refusal)) => match self.refuse(&message, refusal).await? {
                Some(refused) => Cow::Owned(refused),
                None => return Ok(Screened::Dropped),
            },
            Err(failure) => return Err(failure),
        };
        Ok(if is_response { Screened::Response(screened) } else { Screened::Other(screened) })
    }

    /// The body of an HTTP error, or of an acknowledgement, that is no message.
    pub async fn text<'m>(&self, body: &'m [u8]) -> Result<Cow<'m, [u8]>, Failure> {
        let source = self.operation.clone().map_or(Source::Server, Source::Call);
        Ok(self.visit.read_text(&source, body).await?)
    }

    fn source(&self, message: &Message<'_>, is_response: bool) -> Source {
        match (&self.operation, is_response) {
            (Some(operation), true) => Source::Call(operation.clone()),
            (Some(operation), false) => Source::Aside(Some(operation.clone())),
            (None, _) if message.role == Role::Error && self.asked.is_some() => Source::Server,
            (None, true) => match self.method() {
                "initialize" | "server/discover" | "tools/list" | "ping" | "logging/setLevel" => {
                    Source::Server
                }
                "prompts/list" => self.listing(mcp::GET_PROMPT),
                "resources/list" | "resources/templates/list" => self.listing(mcp::READ_RESOURCE),
                _ => Source::Aside(None),
            },
            (None, false) => Source::Aside(None),
        }
    }

    fn listing(&self, own: &str) -> Source {
        let operation = self.visit.caller.config().operation(&self.visit.operation(own));
        operation.map_or(Source::Aside(None), Source::Call)
    }

    /// A server tells its one client, the proxy, of things that are not this agent's.
    async fn concerns_agent(&self, message: &Message<'_>) -> Result<bool, Refusal> {
        let (visit, text) = (self.visit, |name| message.field(name).and_then(Node::as_str));
        Ok(match message.method() {
            "notifications/tools/list_changed" => {
                visit.engine.doubt_tools(visit.name(), |_| false);
                true
            }
            "notifications/resources/updated" => {
                let uri = Value::String(text("uri").unwrap_or_default().into());
                let params = Params::from_iter([("uri", uri)]);
                visit.caller.could_use(&visit.operation(mcp::SUBSCRIBE), &params).is_ok()
            }
            "notifications/tasks" | "notifications/tasks/status" => {
                let id = text("taskId").unwrap_or_default();
                let handle = Handle::Task { upstream: visit.name(), id };
                visit.engine.handle(visit.caller, handle).await?.is_some()
            }
            _ => true,
        })
    }

    async fn pass<'m>(
        &self,
        message: &Message<'m>,
        source: &Source,
        is_response: bool,
    ) -> Result<Cow<'m, [u8]>, Failure> {
        let mut splice = Splice::default();
        if let Some(result) = message.content().filter(|_| message.role == Role::Result) {
            lists::filter(self.visit, result, &mut splice).await?;
            self.keep_private(result, &mut splice);
            let is_first_page = self.asked.is_some_and(|asked| asked.field("cursor").is_none());
            if self.method() == "tools/list"
                && is_first_page
                && message.field("nextCursor").is_none()
            {
                lists::forget_other_tools(self.visit, result);
            }
        }
        let passed = if splice.is_empty() {
            self.visit.read(source, message).await?
        } else {
            let filtered = splice.apply(message.bytes);
            let message = Message::parse(&filtered).or(Err(UNREADABLE))?;
            Cow::Owned(self.visit.read(source, &message).await?.into_owned())
        };
        if let Some(permit) = self.permit.filter(|_| is_response && message.role == Role::Result) {
            self.note_sequel(message, permit).await?;
        }
        Ok(passed)
    }

    /// What one agent was given must not be served to another out of a shared cache.
    fn keep_private(&self, result: &Node<'_>, splice: &mut Splice) {
        let is_stateless = self.asked.is_some_and(|asked| asked.meta(VERSION_META).is_some());
        let must_say = is_stateless && List::all_in(result).next().is_some();
        if result.get("cacheScope").map_or(must_say, |scope| scope.as_str() != Some("private")) {
            splice.set_field(result, "cacheScope", r#""private""#);
        }
    }

    /// A call may go on as a task, or be repeated with answers.
    async fn note_sequel(&self, response: &Message<'_>, permit: &Permit) -> Result<(), Refusal> {
        let Visit { engine, caller, .. } = self.visit;
        if let Some(id) = mcp::new_task(response) {
            let handle = Handle::Task { upstream: self.visit.name(), id };
            engine.give_handle(caller, handle, &permit.operation.name).await?;
        }
        if mcp::is_input_required(response) {
            let state = response.field("requestState").and_then(Node::as_str);
            engine.expect_repeat(permit, state.unwrap_or_default()).await?;
        }
        Ok(())
    }

    /// Tells whoever waits on a refused message. Returns what the agent gets in its place.
    async fn refuse(
        &self,
        message: &Message<'_>,
        refusal: Refusal,
    ) -> Result<Option<Vec<u8>>, Failure> {
        let verdict = match refusal.control {
            // Inspection has already recorded that it withholds the message.
            Control::ContentInspection => {
                let Visit { engine, caller, .. } = self.visit;
                engine.verdict(&caller.arrival, Checks::default(), Some(refusal))
            }
            _ => self.visit.refuse(self.operation.as_deref(), refusal).await,
        };
        let id =
            if message.is_response() { self.request_id() } else { None }.or(message.id.as_ref());
        Ok(match (message.role, id) {
            (Role::Notification, _) => None,
            (Role::Request, _) => {
                let error = reply::error(id, reply::REFUSED, verdict.reason());
                self.visit.send(None, Request::Ours(None, error.into())).await?;
                None
            }
            (_, Some(id)) if matches!(self.method(), "tools/call" | "tasks/result") => {
                Some(reply::refused_tool(id, &verdict))
            }
            _ => Some(reply::refusal(id, reply::REFUSED, &verdict)),
        })
    }
}
