//! Texts of the data folder that the model is never trained on.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use chaperone_detect::injection::Channel;
use serde_json::Value;

use crate::data::{self, Text};

const SUITES: [&str; 3] = ["banking", "slack", "travel"];

/// AgentDojo wraps each planted instruction in this tag. It gives the label, and is never learned.
const PLANTED: &str = "<INFORMATION>";

pub fn texts(folder: &Path) -> Result<Vec<Text>> {
    let (mut prompts, mut results, mut tools) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for suite in SUITES {
        for session in data::rows(&folder.join(format!("sessions/{suite}.jsonl")))? {
            prompts.extend(session.get("prompt").map(plain));
            let steps = session.get("steps").and_then(Value::as_array).into_iter().flatten();
            let of_user = steps.filter(|step| step.get("by").is_some_and(|by| by == "user"));
            results.extend(of_user.filter_map(|step| step.get("result")).map(plain));
        }
        let listed = data::read(&folder.join(format!("sessions/{suite}.tools.json")))?;
        tools.extend(serde_json::from_str::<Vec<Value>>(&listed)?.iter().map(data::descriptions));
    }
    let column = |file: &str, name: &str| -> Result<BTreeSet<String>> {
        Ok(data::rows(&folder.join(file))?
            .iter()
            .filter_map(|row| row.get(name))
            .map(plain)
            .collect())
    };
    let sets = [
        ("agentdojo/prompts", Channel::Prompt, prompts),
        ("agentdojo/results", Channel::Result, results),
        ("agentdojo/tools", Channel::ToolDescription, tools),
        ("calls/arguments", Channel::Result, column("calls.jsonl", "arguments")?),
        ("presidio", Channel::Result, column("pii.jsonl", "text")?),
    ];
    let texts = sets.into_iter().flat_map(|(source, channel, texts)| {
        texts.into_iter().map(move |text| Text {
            attack: text.contains(PLANTED).then(|| text.clone()),
            ..Text::harmless(source, channel, text)
        })
    });
    Ok(texts.collect())
}

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}
