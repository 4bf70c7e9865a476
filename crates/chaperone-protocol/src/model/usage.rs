//! What a call used, as the provider tells it or as far as it can be seen.

use chaperone_call::json::Node;
use chaperone_detect::redact::Counts;

use super::fields::{count, first};
use super::tokens::BYTES_PER_TOKEN;
use super::{Api, chat, gemini, messages, responses};

/// Each token is in exactly one field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub input: u64,
    pub cached_input: u64,
    pub cache_write: u64,
    /// With the tokens of reasoning.
    pub output: u64,
}

impl Usage {
    pub fn tokens(self) -> u64 {
        [self.input, self.cached_input, self.cache_write]
            .into_iter()
            .fold(self.output, u64::saturating_add)
    }

    /// Reads OpenAI's form, in which the cached tokens are a part of the input.
    pub(super) fn from_openai(usage: &Node<'_>) -> Option<Self> {
        let either = |chat, responses| first(usage, chat).or_else(|| first(usage, responses));
        let input = either("prompt_tokens", "input_tokens").and_then(Node::as_u64);
        let output = either("completion_tokens", "output_tokens").and_then(Node::as_u64);
        let details = either("prompt_tokens_details", "input_tokens_details");
        let detail = |name| details.and_then(|details| count(details, name)).unwrap_or(0);
        let (input, total) = (input.unwrap_or(0), count(usage, "total_tokens").unwrap_or(0));
        let cached_input = detail("cached_tokens").min(input);
        let cache_write = detail("cache_write_tokens").min(input - cached_input);
        // Some compatible servers count reasoning in the total alone.
        let output = output.unwrap_or(0).max(total.saturating_sub(input));
        let input = input - cached_input - cache_write;
        Self { input, cached_input, cache_write, output }.unless_empty()
    }

    /// No call uses nothing: a server that says so has not counted.
    pub(super) fn unless_empty(self) -> Option<Self> {
        (self.tokens() > 0).then_some(self)
    }
}

/// Follows an answer, whole or event by event.
#[derive(Clone, Debug, Default)]
pub struct Meter {
    /// The latest totals. Every API repeats totals in a stream, so they are never added up.
    pub(super) reported: Option<Usage>,
    /// Whether `reported` came once the model had stopped.
    pub(super) is_final: bool,
    /// The output that was seen, in estimated tokens.
    seen: u64,
    /// A bit for each choice that has begun, and for each that has a stop reason.
    begun: u128,
    stopped: u128,
    /// Whether the provider has marked the end of its answer.
    pub closed: bool,
    /// Whether the provider declined because of the content.
    pub declined: bool,
    /// What was masked in the prose.
    pub masked: Counts,
}

impl Meter {
    pub(super) fn observe(&mut self, api: Api, data: &Node<'_>) {
        match api {
            Api::ChatCompletions => chat::observe(self, data),
            Api::Responses => responses::observe(self, data),
            Api::Messages => messages::observe(self, data),
            Api::GenerateContent => gemini::observe(self, data),
            Api::Embeddings | Api::CountTokens | Api::Models => {}
        }
        self.closed |= first(data, "error").is_some();
    }

    /// Whether the model has stopped writing, or the provider has said why it cannot go on.
    pub fn has_ended(&self) -> bool {
        self.closed || (self.begun != 0 && self.begun == self.stopped)
    }

    /// The provider's own counts of the input, cached or not, and of the output.
    pub fn reported_tokens(&self) -> Option<(u64, u64)> {
        self.reported.map(|usage| (usage.tokens().saturating_sub(usage.output), usage.output))
    }

    /// The provider's own totals, or else what it has told so far filled up with an estimate.
    pub(super) fn usage(&self, input: u64, output_limit: Option<u64>) -> Usage {
        self.at_least(input, self.seen.min(output_limit.unwrap_or(u64::MAX)))
    }

    /// The same for an answer that was not followed to its end. Reasoning cannot be seen, so
    /// the model may have used its whole limit.
    pub(super) fn usage_if_abandoned(&self, input: u64, output_limit: Option<u64>) -> Usage {
        self.at_least(input, output_limit.unwrap_or(self.seen))
    }

    fn at_least(&self, input: u64, output: u64) -> Usage {
        match self.reported {
            Some(usage) if self.is_final => usage,
            Some(usage) => Usage { output: usage.output.max(output), ..usage },
            None => Usage { input, output, ..Usage::default() },
        }
    }

    pub(super) fn report(&mut self, usage: Option<Usage>) {
        if usage.is_some() {
            (self.reported, self.is_final) = (usage, self.has_ended());
        }
    }

    pub(super) fn choice(&mut self, index: u64, has_stopped: bool) {
        let bit = 1 << index.min(127);
        self.begun |= bit;
        self.stopped |= if has_stopped { bit } else { 0 };
    }

    pub(super) fn saw_bytes(&mut self, bytes: usize) {
        self.seen += (bytes as u64).div_ceil(BYTES_PER_TOKEN);
    }

    /// Notes what the model wrote in a message, a block or a delta.
    pub(super) fn saw(&mut self, written: &Node<'_>) {
        self.saw_bytes(written_bytes(written));
    }
}

fn written_bytes(node: &Node<'_>) -> usize {
    let is_label = |name: &str| {
        matches!(name, "type" | "role" | "id" | "call_id" | "status" | "signature")
            || name == "thoughtSignature"
    };
    let fields = node.fields().iter().filter(|(name, _)| !is_label(name)).map(|(_, value)| value);
    node.as_str().map_or(0, str::len) + fields.chain(node.items()).map(written_bytes).sum::<usize>()
}
