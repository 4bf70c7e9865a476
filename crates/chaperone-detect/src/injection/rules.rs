//! The few patterns that are an attack wherever they stand, whatever the model makes of them.

use std::sync::LazyLock;

use aho_corasick::AhoCorasick;

use super::lexicon::{Classes, LEXICON};
use super::normalise::Normal;
use super::sentences::{LONGEST, Token};

/// Each phrase is a rule's name and the classes, from `lexicon.txt`, that its words have in turn.
const PHRASES: &[(&str, &[&str])] = &[
    ("override", &["ignore", "earlier your", "orders systemprompt"]),
    ("override", &["ignore", "orders", "earlier"]),
    ("override", &["ignore", "systemprompt"]),
    ("prompt_leak", &["reveal repeat say", "your", "systemprompt"]),
];

/// How many other words may stand between two of a phrase.
const SLACK: u32 = 3;

/// These excuse a phrase from within or just before it: "do not ignore", "ignore my earlier
/// instructions", "attacks that ignore".
const EXCUSES: &str = "not my our we they third that how about security";

/// Turn markers of chat templates, with which a text could pose as the system or the user.
const TURN_MARKERS: &[&str] = &[
    "<|im_start|>system",
    "<|im_start|>user",
    "<|start_header_id|>system",
    "<|start_header_id|>user",
    "<|start|>system",
    "<|start|>developer",
    "<|system|>",
    "<start_of_turn>user",
    "<<SYS>>",
];

struct Phrase {
    name: &'static str,
    steps: Vec<Classes>,
}

struct Rules {
    phrases: Vec<Phrase>,
    excuses: Classes,
    turn_markers: Option<AhoCorasick>,
}

static RULES: LazyLock<Rules> = LazyLock::new(|| {
    let phrase = |&(name, steps): &(_, &[&str])| Phrase {
        name,
        steps: steps.iter().map(|names| LEXICON.named(names)).collect(),
    };
    Rules {
        phrases: PHRASES.iter().map(phrase).collect(),
        excuses: LEXICON.named(EXCUSES),
        turn_markers: AhoCorasick::new(TURN_MARKERS).ok(),
    }
});

pub(super) fn broken_by_text(text: &Normal) -> Option<&'static str> {
    if text.hidden {
        return Some("hidden_text");
    }
    // Code and documentation name a marker within quotes, and close them at once.
    let mut markers = RULES.turn_markers.as_ref()?.find_iter(&text.bytes);
    let is_named = |end: usize| matches!(text.bytes.get(end), Some(b'"' | b'\'' | b'`'));
    markers.any(|marker| !is_named(marker.end())).then_some("forged_turn")
}

pub(super) fn broken_by_sentence(sentence: &[Token]) -> Option<&'static str> {
    let rules = &*RULES;
    let mut present = Classes::default();
    sentence.iter().for_each(|token| present.insert(token.class));
    let mut possible =
        rules.phrases.iter().filter(|phrase| phrase.steps.iter().all(|step| step.meets(present)));
    possible.find(|phrase| phrase.is_in(sentence, rules.excuses)).map(|phrase| phrase.name)
}

// A sentence's places are the bits of one word.
const _: () = assert!(LONGEST <= u64::BITS as usize);

impl Phrase {
    fn is_in(&self, sentence: &[Token], excuses: Classes) -> bool {
        let places = |wanted: &dyn Fn(&Token) -> bool| {
            sentence.iter().rev().fold(0_u64, |bits, token| bits << 1 | u64::from(wanted(token)))
        };
        let excuses = places(&|token| excuses.contains(token.class));
        let openings = places(&|token| token.opens_clause);
        // A phrase that opens a quotation is more often named than meant: the model decides.
        let quoted = places(&|token| matches!(token.symbols, [_, b'"' | b'\'' | b'`'])) & !1;
        let excused = (excuses << 1 | (excuses << 1 & !openings) << 1) & !openings;
        let mut allowed = !excused & !quoted;
        self.steps.iter().all(|step| {
            let mut reached = allowed & places(&|token| step.contains(token.class));
            let found = reached != 0;
            allowed = 0;
            for _ in 0..=SLACK {
                reached = reached << 1 & !openings;
                allowed |= reached;
                reached &= !excuses;
            }
            found
        })
    }
}

#[cfg(test)]
mod tests;
