//! What a server says is redacted, inspected and remembered, by the rules of its source.

use std::borrow::Cow;
use std::sync::Arc;

use chaperone_call::Refusal;
use chaperone_call::json::{Kind, Node};
use chaperone_detect::document::Document;
use chaperone_engine::{Reading, ResultInspection, could_steer};
use chaperone_policy::Operation;
use chaperone_protocol::mcp::{self, File, List, Message, Part, Role};
use chaperone_protocol::splice::Splice;

use super::server::UNREADABLE;
use super::visit::Visit;
use crate::failure::Failure;

/// Names what belongs to no call, in a reason. The slash keeps it from being a tool's name.
const SERVER: &str = "server/message";

pub(super) enum Source {
    /// The response to a call, which its operation's rules cover.
    Call(Arc<Operation>),
    /// A notification, a request or a replayed response, with the call on whose stream it came.
    Aside(Option<Arc<Operation>>),
    /// What a server answers to the handshake, a ping or a request for its tools.
    Server,
}

impl Visit<'_> {
    /// The message as the agent may have it, which is also how the session remembers it.
    pub async fn read<'m>(
        &self,
        source: &Source,
        message: &Message<'m>,
    ) -> Result<Cow<'m, [u8]>, Failure> {
        let operation = self.rules(source);
        let (parts, mut splice) = (parts(message), Splice::default());
        self.inspect(&operation, message, &parts, &mut splice).await?;
        if splice.is_empty() {
            self.remember(source, &operation, Some(message), &parts).await?;
            return Ok(Cow::Borrowed(message.bytes));
        }
        let edited = splice.apply(message.bytes);
        let message = Message::parse(&edited).or(Err(UNREADABLE))?;
        self.remember(source, &operation, Some(&message), &self::parts(&message)).await?;
        Ok(Cow::Owned(edited))
    }

    /// The same for a body that is no message.
    pub async fn read_text<'m>(
        &self,
        source: &Source,
        body: &'m [u8],
    ) -> Result<Cow<'m, [u8]>, Refusal> {
        let operation = self.rules(source);
        let mut texts = vec![Document::text(String::from_utf8_lossy(body))];
        self.engine.inspect_result(self.caller, operation.clone()).whole(&mut texts).await?;
        let text = texts.pop().unwrap_or_default();
        let node = Node { span: 0..0, kind: Kind::String(text.as_str().into()) };
        self.remember(source, &operation, None, &[Part::Other(&node)]).await?;
        Ok(text.edited().map_or(Cow::Borrowed(body), |edited| Cow::Owned(edited.into())))
    }

    /// An aside could come of any call, so it gets the filters of all the upstream's operations.
    fn rules(&self, source: &Source) -> Arc<Operation> {
        let mut rules = Operation::default();
        rules.name = match source {
            Source::Call(operation) => return operation.clone(),
            Source::Aside(Some(operation)) => operation.name.clone(),
            Source::Aside(None) | Source::Server => self.operation(SERVER),
        };
        if matches!(source, Source::Aside(_)) {
            let (prefix, strictest) = (self.operation(""), &mut rules.returns);
            let all = self.caller.config().policy.operations();
            for Operation { returns, .. } in
                all.filter(|it| it.name.starts_with(&prefix)).map(Arc::as_ref)
            {
                strictest.redact = strictest.redact.union(returns.redact);
                strictest.strip_html |= returns.strip_html;
                strictest.text_only |= returns.text_only;
                strictest.max_length =
                    strictest.max_length.into_iter().chain(returns.max_length).min();
            }
        }
        Arc::new(rules)
    }

    async fn inspect(
        &self,
        operation: &Arc<Operation>,
        message: &Message<'_>,
        parts: &[Part<'_, '_>],
        splice: &mut Splice,
    ) -> Result<(), Refusal> {
        let (engine, caller) = (&self.engine, self.caller);
        let inspection = engine.inspect_result(caller, operation.clone());
        let mut nodes = Vec::new();
        for part in parts {
            match part {
                Part::Output(node) | Part::Other(node) => nodes.push(*node),
                Part::Instructions(node) => {
                    let text = node.as_str().unwrap_or_default();
                    if !engine.may_show_tool(caller, &operation.name, text).await {
                        splice.replace_with_string(node, "");
                    }
                }
                Part::Blob(_) | Part::Media(_) if !inspection.is_wanted() => {}
                Part::Blob(node) | Part::Media(node) => {
                    if let Some(edited) = inspect_file(&inspection, *part).await? {
                        splice.replace_with_string(node, &edited);
                    }
                }
            }
        }
        if nodes.is_empty() || !inspection.is_wanted() {
            return Ok(());
        }
        let raw = |node: &&Node<'_>| Document::json(String::from_utf8_lossy(message.raw(node)));
        let mut texts = nodes.iter().map(raw).collect();
        inspection.whole(&mut texts).await?;
        for (node, text) in nodes.iter().zip(&texts) {
            text.edited().into_iter().for_each(|edited| splice.replace(node.span.clone(), edited));
        }
        Ok(())
    }

    async fn remember(
        &self,
        source: &Source,
        operation: &Operation,
        message: Option<&Message<'_>>,
        parts: &[Part<'_, '_>],
    ) -> Result<(), Refusal> {
        if !self.caller.results_are_wanted() {
            return Ok(());
        }
        let may_vouch =
            matches!(source, Source::Call(_)) && message.is_some_and(|it| !mcp::is_failure(it));
        let is_all_trusted = may_vouch && operation.returns.is_all_trusted();
        let files: Vec<_> = parts.iter().filter_map(|part| file(*part)).collect();
        let (mut output, mut untrusted) = (Vec::new(), Vec::new());
        for file in &files {
            match file {
                File::Text(_, text) if is_all_trusted => output.push(Reading::Text(text)),
                File::Text(_, text) => untrusted.push(Reading::Text(text)),
                File::Binary(_) if is_all_trusted => {}
                File::Binary(_) => untrusted.push(Reading::Unreadable),
            }
        }
        let tools = message.into_iter().flat_map(entries).filter(|(list, _)| *list == List::Tools);
        let mut descriptions: Vec<_> = tools.flat_map(|(_, tool)| mcp::description(tool)).collect();
        for part in parts {
            match (*part, source) {
                (Part::Instructions(node) | Part::Other(node), Source::Server) => {
                    descriptions.push(node);
                }
                (Part::Output(node), _) if may_vouch => output.push(reading(node)),
                (Part::Other(node), _) if is_all_trusted => output.push(reading(node)),
                (Part::Media(_) | Part::Blob(_), _) => {}
                (Part::Output(node) | Part::Other(node) | Part::Instructions(node), _) => {
                    untrusted.push(reading(node));
                }
            }
        }
        // Every client reads these on connecting, so they expose a session only for cause.
        untrusted.extend(descriptions.into_iter().filter(|node| could_steer(node)).map(reading));
        self.engine.remember_from(self.caller, operation, false, &output).await?;
        self.engine.remember_from(self.caller, operation, true, &untrusted).await
    }
}

fn file(part: Part<'_, '_>) -> Option<File> {
    match part {
        Part::Blob(node) => Some(File::blob(node)),
        Part::Media(node) => Some(File::media(node)),
        _ => None,
    }
}

/// Gives the file's new base64, if a filter changed its text.
async fn inspect_file(
    inspection: &ResultInspection<'_>,
    part: Part<'_, '_>,
) -> Result<Option<String>, Refusal> {
    match (file(part), part) {
        (Some(File::Text(charset, text)), _) => {
            let mut texts = vec![Document::text(text)];
            inspection.whole(&mut texts).await?;
            Ok(texts.first().and_then(Document::edited).map(|text| File::encode(charset, text)))
        }
        (Some(File::Binary(bytes)), Part::Blob(_)) => {
            inspection.not_text(&bytes).await.map(|()| None)
        }
        _ => inspection.media().map(|()| None),
    }
}

/// All but the definitions of tools, which are inspected as they are pinned, and never edited.
fn parts<'n, 'a>(message: &'n Message<'a>) -> Vec<Part<'n, 'a>> {
    let others = entries(message).filter(|(list, _)| *list != List::Tools);
    mcp::parts(message)
        .into_iter()
        .chain(others.flat_map(|(_, entry)| mcp::entry_parts(entry)))
        .collect()
}

fn entries<'n, 'a>(message: &'n Message<'a>) -> impl Iterator<Item = (List, &'n Node<'a>)> {
    let lists = message
        .content()
        .filter(|_| message.role == Role::Result)
        .into_iter()
        .flat_map(List::all_in);
    lists.flat_map(|(list, entries)| entries.items().iter().map(move |entry| (list, entry)))
}

/// Text is read as JSON if it is JSON, so that `returns.trusted` finds its fields.
fn reading<'n>(node: &'n Node<'n>) -> Reading<'n> {
    node.as_str().map_or(Reading::Json(node), Reading::Text)
}
