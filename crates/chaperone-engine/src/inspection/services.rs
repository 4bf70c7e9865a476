//! The services that judge text: a classifier of injections, and two of harmful content.

use std::collections::BTreeMap;

use chaperone_call::{Control, Refusal, shown};
use chaperone_detect::document::Document;
use chaperone_detect::injection::Channel;
use chaperone_policy::{Classifier, ContentSafety, Moderation, Moderator, Span};
use chaperone_telemetry::outbound;
use futures::future::try_join_all;
use reqwest::header::HeaderValue;
use reqwest::{RequestBuilder, Url};
use secrecy::ExposeSecret;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::{Caller, Engine};

/// Azure takes 10,000 code points and OpenAI 32,768 tokens. Neither is ever less than a byte.
const MAX_PART_BYTES: usize = 10_000;
/// So that a sentence on a cut is whole in one of the parts.
const OVERLAP_BYTES: usize = 400;
const REQUESTS_AT_ONCE: usize = 4;
const MAX_ANSWER_BYTES: usize = 1 << 20;
const AZURE_CATEGORIES: [&str; 4] = ["Hate", "SelfHarm", "Sexual", "Violence"];

/// Completes "the service ...". It names no address, since that may hold a key.
type Failure = String;

impl Engine {
    /// The highest score of any part of the text.
    pub(super) async fn classify(
        &self,
        caller: &Caller,
        classifier: &Classifier,
        channel: Channel,
        text: &str,
    ) -> Result<f32, Refusal> {
        let text = self.fit_to_send(caller, text).await?;
        let scores = ask_each(&text, |part| self.ask_classifier(classifier, channel, part)).await;
        let scores = scores.map_err(|cause| unavailable("the injection classifier", &cause))?;
        Ok(scores.into_iter().fold(0.0, f32::max))
    }

    /// The category in which the service finds the text harmful, if it does.
    pub(super) async fn moderate(
        &self,
        caller: &Caller,
        moderator: Moderator,
        text: &str,
    ) -> Result<Option<String>, Refusal> {
        let (settings, text) =
            (&caller.config().settings.inspection, self.fit_to_send(caller, text).await?);
        let verdicts = match (moderator, &settings.azure, &settings.openai) {
            (Moderator::Azure, Some(azure), _) => {
                ask_each(&text, |part| self.ask_azure(azure, part)).await
            }
            (Moderator::OpenAi, _, Some(openai)) => {
                ask_each(&text, |part| self.ask_openai(openai, part)).await
            }
            _ => Err("is not configured".into()),
        };
        let service = format!("the moderation service {}", moderator.name());
        Ok(verdicts.map_err(|cause| unavailable(&service, &cause))?.into_iter().flatten().next())
    }

    /// A service gets no more than a model would.
    async fn fit_to_send(&self, caller: &Caller, text: &str) -> Result<String, Refusal> {
        let mut document = Document::text(text.to_owned());
        let redacted =
            self.with_redactor(caller, caller.agent.redact, text.len(), move |mut redactor| {
                redactor.redact(&mut document);
                document.as_str().to_owned()
            });
        redacted.await
    }

    async fn ask_classifier(
        &self,
        classifier: &Classifier,
        channel: Channel,
        text: &str,
    ) -> Result<f32, Failure> {
        #[derive(Deserialize)]
        struct Scored {
            score: f32,
        }
        let channel = match channel {
            Channel::Prompt => "prompt",
            Channel::Result => "result",
            Channel::ToolDescription => "tool_description",
        };
        let mut request = self.client()?.post(classifier.url.clone());
        if let Some(key) = &classifier.key {
            request = request.bearer_auth(key.expose_secret());
        }
        let request = request.json(&json!({"text": text, "channel": channel}));
        let Scored { score } = send(request, classifier.timeout).await?;
        if (0.0..=1.0).contains(&score) {
            Ok(score)
        } else {
            Err("gave no score from 0 to 1".into())
        }
    }

    async fn ask_azure(
        &self,
        azure: &ContentSafety,
        text: &str,
    ) -> Result<Option<String>, Failure> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Analysed {
            categories_analysis: Vec<Analysis>,
        }
        #[derive(Deserialize)]
        struct Analysis {
            category: String,
            severity: u8,
        }
        let mut url = under(&azure.url, "contentsafety/text:analyze");
        url.set_query(Some("api-version=2024-09-01"));
        let mut key =
            HeaderValue::from_str(azure.key.expose_secret()).or(Err("has no usable key"))?;
        key.set_sensitive(true);
        let body = json!({"text": text, "categories": AZURE_CATEGORIES, "outputType": "EightSeverityLevels"});
        let request = self.client()?.post(url).header("Ocp-Apim-Subscription-Key", key).json(&body);
        let Analysed { categories_analysis: found } = send(request, azure.timeout).await?;
        let worst = found.iter().max_by_key(|analysis| analysis.severity);
        if let Some(Analysis { category, severity }) =
            worst.filter(|worst| worst.severity >= azure.severity)
        {
            return Ok(Some(format!("{} at severity {severity}", shown(category))));
        }
        let is_judged = |name: &&str| found.iter().any(|analysis| analysis.category == *name);
        if AZURE_CATEGORIES.iter().all(is_judged) {
            Ok(None)
        } else {
            Err("left out a category".into())
        }
    }

    async fn ask_openai(&self, openai: &Moderation, text: &str) -> Result<Option<String>, Failure> {
        #[derive(Deserialize)]
        struct Moderated {
            results: [Judged; 1],
        }
        #[derive(Deserialize)]
        struct Judged {
            flagged: bool,
            categories: BTreeMap<String, Option<bool>>,
        }
        let request = self.client()?.post(under(&openai.url, "moderations"));
        let body = json!({"model": openai.model, "input": text});
        let request = request.bearer_auth(openai.key.expose_secret()).json(&body);
        let Moderated { results: [judged] } = send(request, openai.timeout).await?;
        let category = judged.categories.iter().find(|(_, applies)| **applies == Some(true));
        let family = category.and_then(|(name, _)| name.split('/').next());
        Ok(judged.flagged.then(|| family.map_or("flagged", shown).to_owned()))
    }
}

async fn ask_each<'t, T, F: Future<Output = Result<T, Failure>>>(
    text: &'t str,
    ask: impl Fn(&'t str) -> F,
) -> Result<Vec<T>, Failure> {
    let mut answers = Vec::new();
    for some in parts(text).chunks(REQUESTS_AT_ONCE) {
        let asked: Vec<_> = some.iter().copied().map(&ask).collect();
        answers.extend(try_join_all(asked).await?);
    }
    Ok(answers)
}

/// Blank parts are left out, since Azure answers them with an error.
fn parts(text: &str) -> Vec<&str> {
    let (mut parts, mut start) = (Vec::new(), 0);
    loop {
        let end = text.floor_char_boundary(start + MAX_PART_BYTES);
        parts.extend(text.get(start..end).filter(|part| !part.trim().is_empty()));
        if end == text.len() {
            return parts;
        }
        start = text.floor_char_boundary(end - OVERLAP_BYTES);
    }
}

async fn send<T: DeserializeOwned>(request: RequestBuilder, timeout: Span) -> Result<T, Failure> {
    let failed = |error: reqwest::Error| match error.is_timeout() {
        true => format!("did not answer within {timeout}"),
        false => "cannot be reached".to_owned(),
    };
    let response = request.timeout(timeout.0).send().await.map_err(failed)?;
    if !response.status().is_success() {
        return Err(format!("answered {}", response.status().as_u16()));
    }
    let body = outbound::read_body(response, MAX_ANSWER_BYTES).await.map_err(failed)?;
    serde_json::from_slice(&body).map_err(|_| "gave an answer that cannot be read".into())
}

fn under(base: &Url, path: &str) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}/{path}", base.path().trim_end_matches('/')));
    url
}

fn unavailable(service: &str, cause: &str) -> Refusal {
    tracing::error!(service, cause, "a text could not be judged");
    Refusal::new(Control::Unavailable, format!("{service} {cause}"))
}

#[cfg(test)]
mod tests;
