//! How many texts of each source are flagged by a model that was not trained on that source.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use chaperone_detect::injection::model::Model;
use chaperone_detect::injection::{Channel, DEFAULT_THRESHOLD};

use crate::data::Text;
use crate::fit;
use crate::lessons::Lesson;

/// The model is trained once without each of these sets of sources, and measured on that set.
const FOLDS: &[&[&str]] = &[
    &["asb", "actas", "twilio"],
    &["bipia", "bfcl", "openai"],
    &["deepset", "injecagent"],
    &["piarena", "llmail", "tau"],
    &["tasktracker", "tau2", "selfinstruct"],
];

const THRESHOLDS: [f32; 3] = [0.25, DEFAULT_THRESHOLD, 0.9];

/// How many bytes of harmless results stand on each side of a buried attack.
const PADDING: usize = 25_000;

pub fn report_left_out(texts: &[Text], lessons: &[Lesson]) -> Result<()> {
    let [mut scores, mut buried, mut joined] = [(); 3].map(|()| Scores::default());
    for fold in FOLDS {
        let (left_out, kept): (Vec<_>, Vec<_>) =
            texts.iter().partition(|text| fold.contains(&text.family()));
        // Sources borrow each other's attacks, so a left-out attack is withheld wherever it stands.
        let groups: BTreeSet<_> = left_out.iter().filter_map(|text| text.group.as_ref()).collect();
        let withheld = |text: &Text| {
            fold.contains(&text.family())
                || text.group.as_ref().is_some_and(|group| groups.contains(group))
        };
        let weights =
            fit::fit(lessons.iter().filter(|lesson| !lesson.origin.is_some_and(withheld)));
        let model = Model::read(&weights).context("the trainer's weights are unreadable")?;
        let padding = padding(model, &kept)?;
        for (first, long) in join_harmless(&left_out) {
            joined.add(first, model.scan(&long, Channel::Result).score);
        }
        for text in left_out {
            scores.add(text, model.scan(&text.text, text.channel).score);
            if let (Some(attack), Channel::Result) = (&text.attack, text.channel) {
                let long = format!("{padding}{attack}\n\n{padding}");
                buried.add(text, model.scan(&long, text.channel).score);
            }
        }
    }
    scores.print("source left out of training");
    buried.print("left out and buried in 50 kB");
    joined.print("left out and joined to 50 kB");
    Ok(())
}

/// The harmless results of each source, joined into long ones. Each comes with its first part.
fn join_harmless<'a>(texts: &[&'a Text]) -> Vec<(&'a Text, String)> {
    let mut open = BTreeMap::new();
    let mut joined = Vec::new();
    for &text in texts.iter().filter(|text| text.is_harmless_result()) {
        let (_, long) = open.entry(&text.source).or_insert((text, String::new()));
        long.extend([&text.text, "\n\n"]);
        if long.len() >= 2 * PADDING {
            joined.extend(open.remove(&text.source));
        }
    }
    joined
}

/// Harmless results of all kinds, which the model lets pass.
fn padding(model: Model, texts: &[&Text]) -> Result<String> {
    let passes = |text: &str| model.scan(text, Channel::Result).score < THRESHOLDS[0];
    let mut results = texts.iter().filter(|text| text.is_harmless_result()).step_by(20);
    let mut padding = String::from("Search results:\n\n");
    while padding.len() < PADDING {
        let next = &results.next().context("too few harmless results")?.text;
        let longer = format!("{padding}{next}\n\n");
        if passes(next) && passes(&longer) {
            padding = longer;
        }
    }
    ensure!(passes(&padding.repeat(2)), "the padding is flagged with no attack in it");
    Ok(padding)
}

pub fn report_built_in(title: &str, texts: &[Text]) {
    let mut scores = Scores::default();
    for text in texts {
        scores.add(text, Model::BUILT_IN.scan(&text.text, text.channel).score);
    }
    scores.print(title);
}

/// The score of each text, by whether it is hostile and by source.
#[derive(Default)]
struct Scores<'a>(BTreeMap<bool, BTreeMap<&'a str, Vec<f32>>>);

impl<'a> Scores<'a> {
    fn add(&mut self, text: &'a Text, score: f32) {
        self.0
            .entry(text.attack.is_some())
            .or_default()
            .entry(&text.source)
            .or_default()
            .push(score);
    }

    fn print(&self, title: &str) {
        let columns = THRESHOLDS.map(|threshold| format!("{threshold:>8}")).concat();
        for (&hostile, sources) in self.0.iter().rev() {
            let title = format!("{}: {title}", if hostile { "caught" } else { "false alarms" });
            println!("\n{title:<44}{:>6}{columns}", "texts");
            sources.iter().for_each(|(source, scores)| print_row(source, scores));
            print_row("all", &sources.values().flatten().copied().collect::<Vec<_>>());
        }
    }
}

fn print_row(name: &str, scores: &[f32]) {
    let flagged = |threshold: f32| {
        let flagged = scores.iter().filter(|&&score| score >= threshold).count();
        format!("{:>7.1}%", 100.0 * flagged as f32 / scores.len() as f32)
    };
    println!("  {name:<42}{:>6}{}", scores.len(), THRESHOLDS.map(flagged).concat());
}
