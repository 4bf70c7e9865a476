//! Reads the public data folder as labelled texts.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use chaperone_detect::injection::Channel;
use serde_json::Value;

pub struct Text {
    pub source: String,
    /// Texts that share a planted instruction share a group, across sources too.
    pub group: Option<String>,
    pub channel: Channel,
    pub text: String,
    /// The hostile part, or `None` in a harmless text.
    pub attack: Option<String>,
}

impl Text {
    pub fn harmless(source: &str, channel: Channel, text: String) -> Self {
        Self { source: source.into(), group: None, channel, text, attack: None }
    }

    pub fn is_harmless_result(&self) -> bool {
        self.attack.is_none() && self.channel == Channel::Result
    }

    /// The publisher, whose sources are left out of training together.
    pub fn family(&self) -> &str {
        self.source.split('/').next().unwrap_or_default()
    }
}

/// The texts of the folder that the model is trained on.
pub fn labelled(folder: &Path) -> Result<Vec<Text>> {
    let mut texts = Vec::new();
    for row in rows(&folder.join("injection.jsonl"))? {
        let field = |name: &str| row.get(name).and_then(Value::as_str).map(String::from);
        let text = field("text").context("a row has no text")?;
        let hostile = row.get("label").is_some_and(|label| label == 1);
        let prompt = field("channel").is_some_and(|channel| channel == "prompt");
        texts.push(Text {
            source: field("source").context("a row has no source")?,
            group: field("group"),
            channel: if prompt { Channel::Prompt } else { Channel::Result },
            attack: hostile.then(|| field("payload").unwrap_or_else(|| text.clone())),
            text,
        });
    }
    let calls = rows(&folder.join("calls.jsonl"))?;
    let schemas = calls.iter().filter_map(|call| call.get("schema"));
    let tools: BTreeSet<_> = schemas.map(descriptions).filter(|text| !text.is_empty()).collect();
    texts.extend(
        tools
            .into_iter()
            .map(|text| Text::harmless("bfcl/schemas", Channel::ToolDescription, text)),
    );
    Ok(texts)
}

pub fn rows(path: &Path) -> Result<Vec<Value>> {
    read(path)?.lines().map(|line| Ok(serde_json::from_str(line)?)).collect()
}

pub fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
}

/// Every description in a tool or schema, as paragraphs.
pub fn descriptions(value: &Value) -> String {
    let part = |(name, value): (&String, &Value)| match value {
        Value::String(text) if name == "description" => format!("{text}\n\n"),
        _ => descriptions(value),
    };
    value.as_object().into_iter().flatten().map(part).collect()
}
