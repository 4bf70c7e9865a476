//! A tool's definition is pinned when first seen. One that changes is withheld until an operator
//! accepts it, so that a server cannot earn trust with one description and then serve another.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use chaperone_call::{Refusal, Timestamp};
use chaperone_policy::Schema;
use chaperone_store::{StoreError, ToolPin};
use foldhash::HashMap;
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::engine::store_down;
use crate::{Caller, Engine, Operator, SteeringError};

const MAX_DEFINITION_BYTES: usize = 128 << 10;
const MAX_TOOLS_OF_AN_UPSTREAM: usize = 2_000;
/// After this long, a call has the server's list read again first.
const FRESH: Duration = Duration::from_secs(60);

/// A tool as it is pinned.
#[derive(Debug)]
pub struct Tool {
    pub definition: String,
    digest: String,
    schema: OnceLock<Result<Schema, &'static str>>,
}

/// The tools that this node has lately seen in a server's list.
#[derive(Default)]
pub(crate) struct Listed(Mutex<HashMap<String, Sighting>>);

struct Sighting {
    at: Timestamp,
    config_version: String,
    tool: Option<Arc<Tool>>,
}

/// A pin, as an operator sees it.
#[derive(Debug, Serialize)]
pub struct PinnedTool {
    operation: String,
    status: &'static str,
    pinned_at: Timestamp,
    #[serde(flatten)]
    pinned: Definition,
    changed: Option<Definition>,
}

#[derive(Debug, Serialize)]
struct Definition {
    digest: String,
    definition: Option<Box<RawValue>>,
}

impl Tool {
    pub(crate) fn schema(&self) -> Result<&Schema, &'static str> {
        let compile = || {
            let mut definition: Value = serde_json::from_str(&self.definition).unwrap_or_default();
            Schema::of_tool(definition.get_mut("inputSchema").map_or(json!({}), Value::take))
        };
        self.schema.get_or_init(compile).as_ref().map_err(|cause| *cause)
    }
}

impl Engine {
    /// Takes note of a tool in a server's list, and says whether it may be served.
    pub async fn see_tool(
        &self,
        caller: &Caller,
        operation: &str,
        definition: &str,
    ) -> Result<bool, Refusal> {
        let pinned = self.pin(operation, definition).await.map_err(store_down)?;
        let mut listed = self.listed.0.lock();
        let tool = listed.remove(operation).and_then(|sighting| sighting.tool);
        if pinned.is_some() {
            let config_version = caller.config().version.clone();
            listed
                .insert(operation.into(), Sighting { at: self.clock.now(), config_version, tool });
        }
        Ok(pinned == Some(true))
    }

    /// Has the next call of a tool read its server's list again.
    pub fn doubt_tool(&self, operation: &str) {
        self.listed.0.lock().remove(operation);
    }

    /// The same for all of an upstream's tools, but those whose name `is_listed`.
    pub fn doubt_tools(&self, upstream: &str, is_listed: impl Fn(&str) -> bool) {
        self.listed.0.lock().retain(|operation, _| {
            operation.split_once('.').is_none_or(|(own, name)| own != upstream || is_listed(name))
        });
    }

    /// The tool to check a call against. `None` if its server has not lately listed it.
    pub fn tool(&self, caller: &Caller, operation: &str) -> Result<Option<Arc<Tool>>, Refusal> {
        let roster = self.store.roster().map_err(store_down)?;
        let mut listed = self.listed.0.lock();
        let sighting = listed.get_mut(operation).filter(|sighting| {
            self.clock.now().since(sighting.at) < FRESH
                && sighting.config_version == caller.config().version
        });
        let Some((sighting, pin)) = sighting.zip(roster.get::<ToolPin>(operation)) else {
            return Ok(None);
        };
        if pin.changed.is_some() {
            let reason =
                "the tool's definition has changed, and waits for an operator to accept it";
            return Err(Refusal::undescribed(reason));
        }
        let known = sighting.tool.take().filter(|tool| tool.digest == pin.digest);
        let tool = known.unwrap_or_else(|| {
            let (definition, digest) = (pin.definition.clone(), pin.digest.clone());
            Arc::new(Tool { definition, digest, schema: OnceLock::new() })
        });
        Ok(Some(sighting.tool.insert(tool).clone()))
    }

    /// Whether an upstream has ever listed a tool.
    pub fn has_pins(&self, upstream: &str) -> Result<bool, Refusal> {
        let roster = self.store.roster().map_err(store_down)?;
        let mut pins = roster.all::<ToolPin>();
        Ok(pins.any(|pin| pin.operation.split('.').next() == Some(upstream)))
    }

    pub async fn pinned_tools(&self) -> Result<Vec<PinnedTool>, SteeringError> {
        self.store.refresh_roster().await?;
        let mut tools: Vec<_> = self.store.roster()?.all().map(PinnedTool::of).collect();
        tools.sort_unstable_by(|a, b| a.operation.cmp(&b.operation));
        Ok(tools)
    }

    /// With `expected`, only if that is the digest of the definition that waits.
    pub async fn accept_tool(
        &self,
        by: &Operator,
        operation: &str,
        expected: Option<&str>,
    ) -> Result<PinnedTool, SteeringError> {
        self.store.refresh_roster().await?;
        let roster = self.store.roster()?;
        let old: &ToolPin =
            roster.get(operation).ok_or_else(|| SteeringError::unknown("tool", operation))?;
        let conflict = |what| SteeringError::Conflict(format!("{operation} {what}"));
        let changed = old.changed.clone().ok_or_else(|| conflict("has no change to accept"))?;
        let pin = self.new_pin(operation, changed);
        if expected.is_some_and(|expected| expected != pin.digest) {
            return Err(conflict("waits with another definition than that; read it again"));
        }
        self.store.enter(pin.clone()).await?;
        let details = json!({"operation": operation, "digest": pin.digest, "was": old.digest});
        self.record_change(by, "tool.accept", details).await;
        Ok(PinnedTool::of(&pin))
    }

    /// Whether the definition is the pinned one. `None` if there is no room to pin it.
    async fn pin(&self, operation: &str, definition: &str) -> Result<Option<bool>, StoreError> {
        if definition.len() > MAX_DEFINITION_BYTES {
            tracing::warn!(operation, "a tool is withheld: its definition is too large to pin");
            return Ok(None);
        }
        let roster = self.store.roster()?;
        if roster.get::<ToolPin>(operation).is_none() {
            let upstream = operation.split('.').next();
            let pins = roster.all::<ToolPin>();
            let siblings = pins.filter(|pin| pin.operation.split('.').next() == upstream);
            if siblings.count() >= MAX_TOOLS_OF_AN_UPSTREAM {
                tracing::warn!(operation, "a tool is withheld: its upstream has too many pins");
                return Ok(None);
            }
            if self.store.enter_new(self.new_pin(operation, definition.into())).await? {
                self.record_sighting("tool.pin", operation, definition).await;
                return Ok(Some(true));
            }
            // Another call pinned it first, perhaps on another node.
            self.store.refresh_roster().await?;
        }
        let roster = self.store.roster()?;
        let Some(pin) = roster.get::<ToolPin>(operation) else { return Ok(None) };
        let changed = (pin.definition != definition).then_some(definition);
        if changed != pin.changed.as_deref() {
            self.store.enter(ToolPin { changed: changed.map(Into::into), ..pin.clone() }).await?;
            let action = if changed.is_some() { "tool.withhold" } else { "tool.restore" };
            self.record_sighting(action, operation, definition).await;
        }
        Ok(Some(changed.is_none()))
    }

    fn new_pin(&self, operation: &str, definition: String) -> ToolPin {
        let (digest, pinned_at) = (digest(&definition), self.clock.now());
        ToolPin { operation: operation.into(), definition, digest, pinned_at, changed: None }
    }

    async fn record_sighting(&self, action: &str, operation: &str, definition: &str) {
        let details = json!({"operation": operation, "digest": digest(definition)});
        self.record_change(&Operator::named("tool pinning"), action, details).await;
    }
}

impl PinnedTool {
    fn of(pin: &ToolPin) -> Self {
        let shown = |text: &String| Definition {
            digest: digest(text),
            definition: RawValue::from_string(text.clone()).ok(),
        };
        Self {
            operation: pin.operation.clone(),
            status: if pin.changed.is_some() { "changed" } else { "pinned" },
            pinned_at: pin.pinned_at,
            pinned: shown(&pin.definition),
            changed: pin.changed.as_ref().map(shown),
        }
    }
}

fn digest(definition: &str) -> String {
    blake3::hash(definition.as_bytes()).to_hex().chars().take(32).collect()
}
