//! Real articles and posts, which the data folder lacks. `fetch_prose.py` writes them.

use std::path::Path;

use anyhow::{Context, Result};
use chaperone_detect::injection::Channel;

use crate::data::{self, Text};

/// The paragraphs that the model is trained on.
pub fn articles() -> Result<Vec<String>> {
    passages("encyclopaedia")
}

/// The texts that are only measured, if they have been fetched.
pub fn unseen() -> impl Iterator<Item = Text> {
    ["news", "usenet"].into_iter().flat_map(|source| {
        let texts = passages(source).unwrap_or_default();
        texts.into_iter().map(move |text| Text::harmless(source, Channel::Result, text))
    })
}

fn passages(source: &str) -> Result<Vec<String>> {
    let path = Path::new(crate::FOLDER).join(format!("../../target/prose/{source}.json"));
    let json = data::read(&path).context("run benches/injection/fetch_prose.py first")?;
    Ok(serde_json::from_str(&json)?)
}
