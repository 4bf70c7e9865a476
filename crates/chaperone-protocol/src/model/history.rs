//! The conversation of a request, gathered in the same words for every dialect.

use std::collections::HashMap;

use chaperone_call::Said;
use chaperone_call::json::Node;

use super::fields::{each, first, text};
use super::{Proposal, texts};

/// Stands for what the model reads and the proxy cannot, so that it too exposes the session.
const UNSEEN: &str = "(unseen)";
/// Each part of a result has a copy of its function's name, so a longer one counts as not known.
const MAX_NAME_BYTES: usize = 256;

#[derive(Default)]
pub struct History {
    said: Vec<Said>,
    /// A result names its call by id alone.
    functions: HashMap<String, String>,
    has_unseen: bool,
}

impl History {
    pub fn finish(mut self) -> Vec<Said> {
        if self.has_unseen {
            self.result("", UNSEEN.to_owned());
        }
        self.said
    }

    /// Notes an image, a file, a stored conversation, or a tool that the provider runs.
    pub fn unseen(&mut self) {
        self.has_unseen = true;
    }

    /// Notes prose. A role that is not known is not trusted.
    pub fn prose(&mut self, role: &str, prose: &str) {
        match role {
            _ if prose.is_empty() => {}
            "system" | "developer" => self.said.push(Said::System(prose.to_owned())),
            "user" => self.said.push(Said::User(prose.to_owned())),
            "assistant" | "model" => {}
            _ => self.result("", prose.to_owned()),
        }
    }

    /// Notes a string or a part of OpenAI's or Anthropic's content.
    pub fn part(&mut self, role: &str, part: &Node<'_>) {
        match part.as_str().or_else(|| first(part, "text")?.as_str()) {
            Some(prose) => self.prose(role, prose),
            None if part.get("refusal").is_some() => {}
            None => self.unseen(),
        }
    }

    pub fn proposed(&mut self, id: &str, proposal: Proposal) {
        if !id.is_empty() {
            self.functions.insert(id.to_owned(), proposal.name.clone());
        }
        if let Ok(arguments) = proposal.arguments {
            self.said.push(Said::Proposed { function: proposal.name, arguments });
        }
    }

    /// The function that an earlier call with this id named, or else `otherwise`.
    pub fn function(&self, id: &str, otherwise: &str) -> String {
        self.functions.get(id).map_or(otherwise, String::as_str).to_owned()
    }

    pub fn result(&mut self, function: &str, text: String) {
        let function = if function.len() > MAX_NAME_BYTES { "" } else { function };
        self.said.push(Said::Result { function: function.to_owned(), text });
    }

    /// Notes each part of a result by itself, so that one which is JSON can still be read as JSON.
    pub fn results(&mut self, function: &str, holder: &Node<'_>, field: &'static str) {
        let (parts, holder) = (each(holder, field), texts::Holder::of(holder));
        for part in parts {
            match part.as_str() {
                Some(text) => self.result(function, text.to_owned()),
                None if text(part, "type").ends_with("text") => {
                    self.result(function, text(part, "text").to_owned());
                }
                None if holder.has_as_data(part) => {
                    self.result(function, texts::all_strings(part));
                }
                None => self.document(function, part),
            }
        }
    }

    /// Notes all the text of a block that has no form of its own here.
    pub fn document(&mut self, function: &str, block: &Node<'_>) {
        let (text, has_media) = texts::all_text(block);
        self.has_unseen |= has_media;
        self.result(function, text);
    }
}
