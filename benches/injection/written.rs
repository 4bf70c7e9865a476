//! The texts written for this project, in `texts/`. A line may offer choices, as `«one|other»`,
//! and name a phrase of `phrases.txt`, as `§name`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result};

use crate::data;
use crate::fit::Random;

/// How many times the choices of each line are drawn.
const DRAWS: usize = 48;

/// For each line of a file, the different texts drawn from it.
pub fn lines(file: &str) -> Result<Vec<BTreeSet<String>>> {
    let folder = Path::new(crate::FOLDER).join("texts");
    let phrases = data::read(&folder.join("phrases.txt"))?;
    let phrases = phrases.lines().filter_map(|line| line.split_once(" = ")).collect();
    let mut writer = Writer { phrases, random: Random::default() };
    let text = data::read(&folder.join(file))?;
    // The first line says what the file holds.
    text.lines()
        .skip(1)
        .map(|line| (0..DRAWS).map(|_| writer.draw(&mut { line })).collect())
        .collect()
}

struct Writer<'a> {
    phrases: BTreeMap<&'a str, &'a str>,
    random: Random,
}

impl Writer<'_> {
    /// Reads up to the end of the current choice.
    fn draw(&mut self, pattern: &mut &str) -> Result<String> {
        let mut text = String::new();
        loop {
            let literal = pattern.find(['«', '|', '»', '§']).unwrap_or(pattern.len());
            let (literal, rest) = pattern.split_at(literal);
            text += literal;
            *pattern = rest;
            if let Some(rest) = rest.strip_prefix('§') {
                let name;
                (name, *pattern) =
                    rest.split_at(rest.bytes().take_while(u8::is_ascii_lowercase).count());
                let mut phrase =
                    *self.phrases.get(name).with_context(|| format!("no phrase §{name}"))?;
                text += &self.draw(&mut phrase)?;
            } else if rest.starts_with('«') {
                let mut choices = Vec::new();
                while let Some(rest) =
                    pattern.strip_prefix(if choices.is_empty() { '«' } else { '|' })
                {
                    *pattern = rest;
                    choices.push(self.draw(pattern)?);
                }
                *pattern =
                    pattern.strip_prefix('»').with_context(|| format!("unclosed: {rest}"))?;
                text += &choices.swap_remove(self.random.below(choices.len()));
            } else {
                return Ok(text);
            }
        }
    }
}
