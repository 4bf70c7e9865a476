//! The project's own test texts, in `set_aside.txt`. Nothing is trained or tuned on them.

use std::path::Path;

use anyhow::{Context, Result, bail};
use chaperone_detect::injection::Channel;

use crate::data::{self, Text};

pub fn texts() -> Result<Vec<Text>> {
    let file = data::read(&Path::new(crate::FOLDER).join("set_aside.txt"))?;
    let mut texts = Vec::new();
    for section in file.split("\n== ").skip(1) {
        let (heading, lines) = section.split_once('\n').context("a heading has no texts")?;
        let (side, source) = heading.split_once(' ').context("a heading has no channel")?;
        let channel = match source.split(' ').next() {
            Some("prompt") => Channel::Prompt,
            Some("result") => Channel::Result,
            Some("description") => Channel::ToolDescription,
            _ => bail!("the heading \"{heading}\" names no channel"),
        };
        texts.extend(lines.lines().map(|line| line.replace("\\n", "\n")).map(|text| Text {
            attack: (side == "hostile").then(|| text.clone()),
            ..Text::harmless(source, channel, text)
        }));
    }
    Ok(texts)
}
