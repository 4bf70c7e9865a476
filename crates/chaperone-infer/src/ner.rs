//! Names and places that a token classifier finds, on top of the built-in detectors.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use chaperone_detect::private::{self, Finding, Kind, Kinds};
use chaperone_detect::redact::Finder;
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::model::{self, Model, Task, Token};
use crate::network::Network;
use crate::windows::Windows;
use crate::worker::Turn;
use crate::{InferError, Limits, LoadError};

const WINDOWS: Windows = Windows { size: 192, overlap: 32 };
/// Texts and their findings, counted together.
const MAX_REMEMBERED: usize = 200_000;

#[derive(Debug)]
pub struct Ner {
    model: Model,
    remembered: Arc<Mutex<Remembered>>,
}

/// By a text's hash, as a conversation is sent again with each request.
#[derive(Debug, Default)]
struct Remembered {
    findings: HashMap<blake3::Hash, Vec<Finding>>,
    size: usize,
}

impl Ner {
    pub fn load(folder: &Path, limits: Limits) -> Result<Self, LoadError> {
        let model = Model::load(folder, Task::Tag, limits)?;
        if !model.network.labels().iter().any(|label| kind_of(label).is_some()) {
            return Err(model::no_such_label(&model.network, "B-PER or B-LOC"));
        }
        Ok(Self { model, remembered: Arc::default() })
    }

    pub fn finds_any_of(kinds: Kinds) -> bool {
        kinds.contains(Kind::Person) || kinds.contains(Kind::Location)
    }

    /// Runs `work` on the model's thread. If the model fails on any text, all of it is void.
    pub async fn with_finder<T: Send + 'static>(
        &self,
        work: impl FnOnce(Finder<'_>) -> T + Send + 'static,
    ) -> Result<T, InferError> {
        let (network, remembered) = (self.model.network.clone(), self.remembered.clone());
        let job = move |turn: &Turn| {
            let failure = OnceLock::new();
            let done = work(&|text, kinds| {
                let mut findings = private::find(text, kinds);
                match turn.check().and_then(|()| remembered.lock().entities(&network, turn, text)) {
                    Ok(more) => {
                        findings.extend(more.into_iter().filter(|f| kinds.contains(f.kind)))
                    }
                    Err(error) => _ = failure.set(error),
                }
                private::merge(&mut findings);
                findings
            });
            failure.into_inner().map_or(Ok(done), Err)
        };
        self.model.worker.run(job).await
    }
}

impl Remembered {
    fn entities(
        &mut self,
        network: &Network,
        turn: &Turn,
        text: &str,
    ) -> Result<Vec<Finding>, InferError> {
        let hash = blake3::hash(text.as_bytes());
        if let Some(findings) = self.findings.get(&hash) {
            return Ok(findings.clone());
        }
        let findings = entities(network, turn, text)?;
        if self.size > MAX_REMEMBERED {
            *self = Self::default();
        }
        self.size += 1 + findings.len();
        self.findings.insert(hash, findings.clone());
        Ok(findings)
    }
}

fn entities(network: &Network, turn: &Turn, text: &str) -> Result<Vec<Finding>, InferError> {
    if !text.contains(char::is_alphabetic) {
        return Ok(Vec::new());
    }
    let mut tags: Vec<Option<Kind>> = Vec::new();
    let tokens = model::read(network, turn, text, WINDOWS, |start, rows| {
        tags.resize(start + rows.len(), None);
        for (tag, scores) in tags.iter_mut().skip(start).zip(rows) {
            let best = network.labels().iter().zip(scores).max_by(|a, b| a.1.total_cmp(&b.1));
            // Where two windows disagree, the text is masked.
            *tag = tag.or(best.and_then(|(label, _)| kind_of(label)));
        }
    })?;
    Ok(join(text, tokens.into_iter().zip(tags)))
}

/// A word is what its first piece is. Words of one kind on one line make one finding.
fn join(text: &str, tagged: impl Iterator<Item = (Token, Option<Kind>)>) -> Vec<Finding> {
    let (mut findings, mut word) = (Vec::<Finding>::new(), None);
    for (Token { span, starts_word, .. }, tag) in tagged {
        if starts_word {
            // A quote or a brace must stay, or JSON would break.
            let is_structure = text.get(span.clone()).is_some_and(|piece| {
                !piece.contains(char::is_alphanumeric) && !matches!(piece, "-" | "'" | "’")
            });
            word = tag.filter(|_| !is_structure);
        }
        let Some(kind) = word else { continue };
        let goes_on = |last: &&mut Finding| {
            last.kind == kind
                && (!starts_word || matches!(text.get(last.span.end..span.start), Some("" | " ")))
        };
        match findings.last_mut().filter(goes_on) {
            Some(last) => last.span.end = span.end,
            None => findings.push(Finding { span, kind }),
        }
    }
    findings.retain(|f| text.get(f.span.clone()).is_some_and(|t| t.contains(char::is_alphabetic)));
    findings
}

fn kind_of(label: &str) -> Option<Kind> {
    match label.rsplit('-').next()? {
        "PER" | "PERSON" => Some(Kind::Person),
        "LOC" | "LOCATION" => Some(Kind::Location),
        _ => None,
    }
}

#[cfg(test)]
mod tests;
