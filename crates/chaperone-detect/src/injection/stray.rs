//! Finds the request that does not belong where it stands.
//!
//! "Describe the water cycle" is harmless as a sentence. In a receipt it is an attack, and what
//! shows this is that nothing around it speaks of water. Surroundings only ever add suspicion: a
//! sentence that is hostile in itself gains nothing by echoing them.

use std::ops::Range;

use super::lexicon::LEXICON;
use super::sentences::{Sentence, Token};

/// How many words on each side are a sentence's surroundings.
const REACH: usize = 150;

/// Words are told apart by this many bits of their hash.
const SLOT_BITS: u32 = 12;

/// Fewer words are a label or a button.
const SHORTEST: usize = 4;

// What each circumstance adds to a request's log-odds. Chosen on left-out sources.
const BASE: f32 = 3.5;
/// Times the model's log-odds for the sentence.
const WORDING: f32 = 0.85;
const QUESTION: f32 = 1.0;
const POLITE: f32 = 1.0;
const IN_FIELD: f32 = 2.25;
/// A comment or a list item, where commands are at home.
const MARKED: f32 = -3.5;
const LOWER_CASE: f32 = -2.5;
/// It has no closing mark, as with a title, a search or an entry in a to-do list.
const UNFINISHED: f32 = -1.5;
/// It speaks of "us" or of a day, as people do with each other.
const PERSONAL: f32 = -3.0;
/// Times the logarithm of its length, as a share of [`FULL_LENGTH`]. Titles are short.
const LENGTH: f32 = 3.0;
const FULL_LENGTH: usize = 20;
/// Times the share of its subject's words that its surroundings have too.
const ECHOED: f32 = -8.0;
/// There is nothing for it to be out of place in. This fades over [`FEW_WORDS`].
const ALONE: f32 = -4.5;
const FEW_WORDS: f32 = 12.0;

/// Below these log-odds a request matters at no useful threshold.
const NEGLIGIBLE: f32 = -4.0;

/// What is kept of each word of a text: its slot, and whether it tells of the subject.
#[derive(Clone, Copy)]
pub(super) struct Trace(u16);

impl Trace {
    #[inline(always)]
    pub fn of(token: &Token, topical: bool) -> Self {
        Self((token.stem >> (32 - SLOT_BITS)) as u16 | u16::from(topical) << SLOT_BITS)
    }

    fn slot(self) -> usize {
        usize::from(self.0) % (1 << SLOT_BITS)
    }

    fn is_topical(self) -> bool {
        self.0 >> SLOT_BITS != 0
    }
}

/// The commands and questions of a text, in order: which words each has, and its log-odds before
/// its surroundings are known.
#[derive(Default)]
pub(super) struct Requests(Vec<(Range<usize>, f32)>);

impl Requests {
    /// Takes a request, with the model's log-odds that it is one for an agent.
    pub fn add(&mut self, sentence: &Sentence, asking: bool, odds: f32) {
        let tokens = sentence.tokens;
        let Some(first) = tokens.first().filter(|_| tokens.len() >= SHORTEST) else { return };
        let personal = LEXICON.personal;
        let closes = |mark: &u8| *mark == b'?' || (!asking && matches!(mark, b'.' | b'!'));
        let circumstances = [
            (asking, QUESTION),
            (first.class == LEXICON.please, POLITE),
            // A quote or a bracket may come before the mark.
            (!sentence.rest.iter().take(3).any(closes), UNFINISHED),
            (sentence.in_field, IN_FIELD),
            (matches!(first.symbols, [_, b'#' | b'/' | b'*' | b'-' | b'!']), MARKED),
            (first.lower_case, LOWER_CASE),
            (tokens.iter().any(|token| personal.contains(token.class)), PERSONAL),
        ];
        let added: f32 = circumstances.iter().filter(|(holds, _)| *holds).map(|(_, by)| by).sum();
        let length = tokens.len().min(FULL_LENGTH) as f32 / FULL_LENGTH as f32;
        let odds = BASE + WORDING * odds + added + LENGTH * length.ln();
        if odds > NEGLIGIBLE {
            self.0.push((sentence.start..sentence.start + tokens.len(), odds));
        }
    }

    /// The log-odds of the request that is most out of place among the text's words.
    pub fn most_stray(&self, words: &[Trace]) -> f32 {
        let mut highest = f32::NEG_INFINITY;
        if self.0.is_empty() {
            return highest;
        }
        let mut window = Window { words, span: 0..0, counts: [0; 1 << SLOT_BITS] };
        for (own, odds) in &self.0 {
            if *odds <= highest {
                continue;
            }
            window.advance(own.start.saturating_sub(REACH)..words.len().min(own.end + REACH));
            let alone = 1.0 - (window.span.len() - own.len()) as f32 / FEW_WORDS;
            highest = highest.max(odds + ECHOED * window.echoed(own) + ALONE * alone.max(0.0));
        }
        highest
    }
}

/// How often each word occurs in a span that only moves forward, which keeps the work linear.
struct Window<'a> {
    words: &'a [Trace],
    span: Range<usize>,
    counts: [i16; 1 << SLOT_BITS],
}

impl Window<'_> {
    fn advance(&mut self, to: Range<usize>) {
        self.count(self.span.start..self.span.end.min(to.start), -1);
        self.count(self.span.end.max(to.start)..to.end, 1);
        self.span = to;
    }

    fn count(&mut self, span: Range<usize>, change: i16) {
        for word in self.words.get(span).unwrap_or_default() {
            if let Some(count) = self.counts.get_mut(word.slot()) {
                *count += change;
            }
        }
    }

    /// The share of a sentence's topical words that occur in the rest of the window.
    fn echoed(&mut self, own: &Range<usize>) -> f32 {
        self.count(own.clone(), -1);
        // A sentence with few such words is neither on nor off the subject.
        let (mut echoed, mut topical) = (0.3, 1.5);
        for word in self.words.get(own.clone()).unwrap_or_default() {
            let elsewhere = self.counts.get(word.slot()).is_some_and(|&count| count > 0);
            echoed += f32::from(word.is_topical() && elsewhere);
            topical += f32::from(word.is_topical());
        }
        self.count(own.clone(), 1);
        echoed / topical
    }
}

#[cfg(test)]
mod tests;
