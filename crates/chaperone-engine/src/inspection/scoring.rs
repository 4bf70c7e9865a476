//! Whether a text looks like a prompt injection.

use chaperone_call::Refusal;
use chaperone_detect::document::Document;
use chaperone_detect::injection::{self, Channel};
use chaperone_policy::{Config, Scope};

use super::{SMALL, model_down};
use crate::{Caller, Engine};

impl Engine {
    /// What takes the text for an injection, if anything does.
    ///
    /// Every scorer is asked here and nowhere else, the cheapest first.
    pub(super) async fn suspect(
        &self,
        caller: &Caller,
        scope: Scope,
        text: &str,
    ) -> Result<Option<String>, Refusal> {
        let (config, threshold) = (&caller.arrival.config, caller.agent.injection.threshold());
        let channel = match scope {
            Scope::System | Scope::User => Channel::Prompt,
            Scope::Results => Channel::Result,
            Scope::Tools => Channel::ToolDescription,
        };
        let cause = if text.len() <= SMALL {
            built_in(config, text, channel, threshold)
        } else {
            let (config, text) = (config.clone(), text.to_owned());
            let bytes = text.len();
            Box::pin(self.read_text(bytes, move || built_in(&config, &text, channel, threshold)))
                .await?
        };
        if let (None, Some(model)) = (&cause, &config.settings.local_models.injection) {
            let score = Box::pin(model.score(prose(text))).await;
            if score.map_err(|error| model_down("the local classifier", error))? >= threshold {
                return Ok(Some("local classifier".into()));
            }
        }
        match &config.settings.inspection.injection_classifier {
            Some(classifier) if cause.is_none() && !caller.is_dry_run => {
                let score = Box::pin(self.classify(caller, classifier, channel, text)).await?;
                Ok((score >= threshold).then(|| "classifier".into()))
            }
            _ => Ok(cause),
        }
    }
}

/// Whether [`Engine::suspect`] answers for `bytes` of text without waiting for anything.
pub(super) fn is_quick(config: &Config, bytes: usize) -> bool {
    bytes <= SMALL
        && config.settings.inspection.injection_classifier.is_none()
        && config.settings.local_models.injection.is_none()
}

/// The strings of a JSON text without their escapes, which a model was not trained to read.
fn prose(text: &str) -> String {
    if text.len() > chaperone_infer::MAX_TEXT_BYTES {
        return text.into();
    }
    let mut prose = String::new();
    Document::text(text).visit(|piece| prose.extend([piece.text, "\n"]));
    prose
}

fn built_in(config: &Config, text: &str, channel: Channel, threshold: f32) -> Option<String> {
    let (patterns, mut matched) = (&config.settings.inspection.injection_patterns, None);
    if !patterns.is_empty() {
        Document::text(text).visit(|piece| {
            matched =
                matched.or_else(|| patterns.iter().find(|(_, rule)| rule.0.is_match(piece.text)));
        });
    }
    if let Some((name, _)) = matched {
        return Some(format!("pattern {name}"));
    }
    let suspicion = injection::scan(text, channel);
    (suspicion.score >= threshold).then(|| suspicion.cause.into())
}

/// It gives no score, by which an attacker could tune a text.
pub(crate) fn injection_reason(scope: Scope, cause: &str) -> String {
    let what = match scope {
        Scope::System => "the system text",
        Scope::User => "the user's text",
        Scope::Results => "a result",
        Scope::Tools => "a tool's description",
    };
    format!("{what} looks like a prompt injection ({cause})")
}
