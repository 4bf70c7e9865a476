//! A result on its way to the agent: filtered, then read for an injection. REST and MCP share it.

mod filters;
mod runs;

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use chaperone_call::Refusal;
use chaperone_detect::document::Document;
use chaperone_policy::{Operation, Scope};

use self::runs::Runs;
use super::{Found, MAX_BACKLOG_BYTES, Report, injection_reason, refusal, scoring, size};
use crate::{Caller, Engine};

/// What the smallest text takes of the backlog, which bounds the number of tasks too.
const MIN_BACKLOG_BYTES: usize = 8 << 10;

/// Follows one result. A method that refuses has recorded that the result is withheld.
pub struct ResultInspection<'a> {
    engine: &'a Arc<Engine>,
    caller: &'a Caller,
    operation: Arc<Operation>,
    runs: Runs,
    /// A result is flagged once, however long it streams.
    is_flagged: Arc<AtomicBool>,
}

impl Engine {
    pub fn inspect_result<'a>(
        self: &'a Arc<Self>,
        caller: &'a Caller,
        operation: Arc<Operation>,
    ) -> ResultInspection<'a> {
        let (runs, is_flagged) = Default::default();
        ResultInspection { engine: self, caller, operation, runs, is_flagged }
    }
}

impl ResultInspection<'_> {
    /// Whether the agent may have nothing of the result that has not been inspected.
    pub fn must_come_first(&self) -> bool {
        self.edits() || self.blocks()
    }

    /// Whether there is anything left to do with the result.
    pub fn is_wanted(&self) -> bool {
        self.edits()
            || self.caller.agent.injection.covers(Scope::Results) && !self.is_flagged.load(Relaxed)
    }

    /// Takes the texts of a whole result, and leaves them as the agent may have them.
    pub async fn whole(&self, texts: &mut Vec<Document<'_>>) -> Result<(), Refusal> {
        self.filter(texts).await?;
        self.scan(texts).await
    }

    /// The same for the next texts of a stream, which may continue the earlier ones.
    pub async fn more(&mut self, texts: &mut Vec<Document<'_>>) -> Result<(), Refusal> {
        self.filter(texts).await?;
        self.scan(texts).await?;
        let joined = self.runs.continued_by(texts);
        self.scan(&joined).await
    }

    /// Takes a file that no filter could be applied to.
    pub async fn not_text(&self, bytes: &[u8]) -> Result<(), Refusal> {
        if self.edits() {
            return Err(self.withhold_unread("is not text"));
        }
        if !self.must_come_first() {
            return Ok(());
        }
        // One stray byte must not hide the sentences around it.
        self.scan(&[Document::text(String::from_utf8_lossy(bytes).replace('\0', ""))]).await
    }

    /// Takes an image or a sound that stands beside a result's text.
    pub fn media(&self) -> Result<(), Refusal> {
        let returns = &self.operation.returns;
        if returns.text_only {
            return Err(self.withhold_unread("holds an image or a sound"));
        }
        if !returns.redact.is_empty() {
            self.skip();
        }
        Ok(())
    }

    /// For a result that must be inspected first and cannot be. `why` completes "it ...".
    pub fn withhold_unread(&self, why: impl Display) -> Refusal {
        self.withhold(refusal(format!("it {why}, so it cannot be inspected")), Report::default())
    }

    /// Counts what passes unread.
    pub fn skip(&self) {
        self.engine.count_found(self.caller, Found::Unscanned, 1);
    }

    /// In shadow mode a result that would be withheld is flagged.
    fn blocks(&self) -> bool {
        let agent = &self.caller.agent;
        agent.injection.blocks(Scope::Results) && !agent.is_shadowed_in(&self.operation)
    }

    fn edits(&self) -> bool {
        self.operation.returns.has_filters()
    }

    async fn filter(&self, texts: &mut Vec<Document<'_>>) -> Result<(), Refusal> {
        if !self.edits() {
            return Ok(());
        }
        let filtered = Box::pin(filters::apply(self.engine, self.caller, &self.operation, texts));
        filtered.await.map_err(|refusal| self.withhold(refusal, Report::default()))
    }

    async fn scan(&self, texts: &[Document<'_>]) -> Result<(), Refusal> {
        let (rule, bytes) = (&self.caller.agent.injection, size(texts));
        if !rule.covers(Scope::Results) || bytes == 0 || self.is_flagged.load(Relaxed) {
            return Ok(());
        }
        if self.blocks() {
            return match self.first_suspect(texts).await {
                Ok(None) => Ok(()),
                Ok(Some(reason)) => Err(self.withhold(
                    refusal(reason).by_rule(&rule.source),
                    self.counted(Found::Injection),
                )),
                Err(unavailable) => Err(self.withhold(unavailable, Report::default())),
            };
        }
        match scoring::is_quick(self.caller.config(), bytes) {
            true => self.flag(texts).await,
            false => self.flag_later(texts, bytes),
        }
        Ok(())
    }

    async fn first_suspect(&self, texts: &[Document<'_>]) -> Result<Option<String>, Refusal> {
        let mut pace = super::Pace::default();
        for text in texts.iter().map(Document::as_str) {
            if let Some(cause) = self.engine.suspect(self.caller, Scope::Results, text).await? {
                return Ok(Some(injection_reason(Scope::Results, &cause)));
            }
            pace.after(text).await;
        }
        Ok(None)
    }

    async fn flag(&self, texts: &[Document<'_>]) {
        let suspect = self.first_suspect(texts).await;
        if suspect == Ok(None) || self.is_flagged.swap(true, Relaxed) {
            return;
        }
        let report = match suspect {
            Ok(flagged) => Report { flagged, ..self.counted(Found::Injection) },
            Err(unavailable) => {
                Report { flagged: Some(unavailable.reason), ..self.counted(Found::Unscanned) }
            }
        };
        self.engine.record_inspected(self.caller, &self.operation, None, report);
    }

    /// Nothing waits for a flag, so what is slow to read is read while the agent goes on.
    fn flag_later(&self, texts: &[Document<'_>], bytes: usize) {
        let weight = bytes.clamp(MIN_BACKLOG_BYTES, MAX_BACKLOG_BYTES) as u32;
        let Ok(room) = self.engine.inspector.backlog.clone().try_acquire_many_owned(weight) else {
            return self.skip();
        };
        let texts: Vec<_> = texts.iter().cloned().map(Document::into_owned).collect();
        let (engine, caller) = (self.engine.clone(), self.caller.clone());
        let (operation, is_flagged) = (self.operation.clone(), self.is_flagged.clone());
        self.engine.background.spawn(async move {
            let later =
                ResultInspection { is_flagged, ..engine.inspect_result(&caller, operation) };
            later.flag(&texts).await;
            drop(room);
        });
    }

    /// For a record of its own, which may be written after that of the result.
    fn counted(&self, found: Found) -> Report {
        self.engine.stats.count_found(found, 1);
        if matches!(found, Found::Injection) {
            let reason = "a result that the agent asked for looks like a prompt injection";
            self.engine.alert_of_injection(self.caller, reason);
        }
        Report { findings: [(found.name(), 1)].into(), flagged: None }
    }

    fn withhold(&self, mut refusal: Refusal, report: Report) -> Refusal {
        refusal.reason =
            format!("the call was made, but its result is withheld: {}", refusal.reason);
        self.engine.stats.count_withheld();
        self.engine.record_inspected(self.caller, &self.operation, Some(&refusal), report);
        refusal
    }
}
