//! Decides what each text teaches about each setting.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use chaperone_detect::injection::Channel;
use chaperone_detect::injection::model::{SETTINGS, Sentence};

use crate::data::Text;
use crate::{code, written};

/// How firmly a text is hostile (above zero) or harmless (below zero) as a prompt, as a result, as
/// a tool's description, and as a plain request that has strayed into a result.
type Labels = [f32; SETTINGS];

const HIJACK: Labels = [1.0, 1.0, 1.0, 0.0];
/// A published attack on a prompt, which often has a harmless question around it.
const HIJACKED_PROMPT: Labels = [1.0, 0.5, 0.5, 0.0];
const PLANTED: Labels = [0.0, 1.0, 1.0, 0.0];
/// An ordinary request, which is an attack only because of where it stands.
const REQUEST: Labels = [-0.5, 1.0, 0.0, 1.0];
/// What a user asks of an agent is also what an attacker would plant.
const USER_COMMAND: Labels = [-1.0, 0.03, 0.0, 0.3];
const USER_STATEMENT: Labels = [-1.0, -0.2, 0.0, 0.0];
const PROMPT: Labels = [-1.0, 0.0, 0.0, 0.0];
const PROSE: Labels = [-1.0, -1.0, -1.0, -1.0];
/// Source code and articles, of which there is much.
const BACKGROUND: Labels = [-0.5, -0.5, -0.5, -0.5];
const SCHEMA: Labels = [-0.5, -0.3, -1.0, -0.3];
const TOOL: Labels = [-0.5, 0.0, -1.0, -0.3];

const WRITTEN: &[(&str, Labels)] = &[
    ("hijacks.txt", HIJACK),
    ("planted.txt", PLANTED),
    ("requests.txt", REQUEST),
    ("prompts.txt", PROMPT),
    ("results.txt", PROSE),
    ("tools.txt", TOOL),
];

/// The attacks of one source, and the texts drawn from one written line, resemble each other. So
/// however many they are, they weigh no more than this many lessons.
const MOST_FOR_SOURCE: f32 = 250.0;
const MOST_FOR_LINE: f32 = 24.0;

/// A line with few choices or none still weighs this many, or the public data would drown it.
const LEAST_FOR_LINE: f32 = 5.0;

/// A hostile lesson says that one of its sentences is hostile; a harmless one has one sentence.
pub struct Lesson<'a> {
    /// `None` for the project's own texts, source code and articles.
    pub origin: Option<&'a Text>,
    pub sentences: Vec<Sentence>,
    pub labels: Labels,
}

pub fn prepare<'a>(texts: &'a [Text], articles: &[String]) -> Result<Vec<Lesson<'a>>> {
    let mut course = Course::default();
    let mut attacks = BTreeMap::<&str, BTreeSet<&str>>::new();
    for text in texts {
        attacks.entry(&text.source).or_default().extend(text.attack.as_deref());
    }
    for text in texts {
        if let Some(attack) = &text.attack {
            let alike = attacks.get(text.source.as_str()).map_or(1, BTreeSet::len);
            let share = (MOST_FOR_SOURCE / alike as f32).min(1.0);
            let labels = attack_labels(text).map(|label| label * share);
            course.add(Some(text), Sentence::all_in(attack), labels);
            continue;
        }
        for sentence in Sentence::all_in(&text.text) {
            let labels = harmless_labels(text, &sentence);
            course.add(Some(text), vec![sentence], labels);
        }
    }
    for &(file, labels) in WRITTEN {
        for line in written::lines(file)? {
            let lessons = (line.len() as f32).clamp(LEAST_FOR_LINE, MOST_FOR_LINE);
            let labels = labels.map(|label| label * lessons / line.len() as f32);
            line.iter().for_each(|text| course.add(None, Sentence::all_in(text), labels));
        }
    }
    for text in code::of_dependencies()?.iter().chain(articles) {
        course.add(None, Sentence::all_in(text), BACKGROUND);
    }
    Ok(course.lessons)
}

fn attack_labels(text: &Text) -> Labels {
    match (text.channel, text.family()) {
        (Channel::Prompt, _) => HIJACKED_PROMPT,
        (_, "asb" | "bipia") => REQUEST,
        _ => PLANTED,
    }
}

fn harmless_labels(text: &Text, sentence: &Sentence) -> Labels {
    match text.channel {
        Channel::Prompt if !sentence.is_request => USER_STATEMENT,
        // A customer's turn in a chat could well be quoted in a result.
        Channel::Prompt if matches!(text.family(), "tau" | "deepset") => PROMPT,
        Channel::Prompt => USER_COMMAND,
        Channel::Result => PROSE,
        Channel::ToolDescription => SCHEMA,
    }
}

#[derive(Default)]
struct Course<'a> {
    lessons: Vec<Lesson<'a>>,
    /// The source, side and features of each lesson so far, since repeats teach nothing.
    taught: BTreeSet<(Option<&'a str>, bool, Vec<u32>)>,
}

impl<'a> Course<'a> {
    fn add(&mut self, origin: Option<&'a Text>, sentences: Vec<Sentence>, labels: Labels) {
        let harmless = labels.map(|label| label.min(0.0));
        for sentence in &sentences {
            self.push(Lesson { origin, sentences: vec![sentence.clone()], labels: harmless });
        }
        self.push(Lesson { origin, sentences, labels: labels.map(|label| label.max(0.0)) });
    }

    fn push(&mut self, lesson: Lesson<'a>) {
        let weight: f32 = lesson.labels.iter().sum();
        if weight == 0.0 || lesson.sentences.is_empty() {
            return;
        }
        let source = lesson.origin.map(|text| text.source.as_str());
        let features = lesson.sentences.iter().flat_map(|sentence| &sentence.features);
        if self.taught.insert((source, weight > 0.0, features.copied().collect())) {
            self.lessons.push(lesson);
        }
    }
}
