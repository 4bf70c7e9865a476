//! The rules: whether a session's memory vouches for a value.

use chaperone_call::Value;

use super::fold::Folded;
use super::passage::without_exponent;
use super::search::{Effort, Exhausted, Needle};
use super::text::Text;
use super::token::Tokens;
use super::unvouched::{Cause, Fault};
use super::{Entry, Origins, Recall, Shelf, Unvouched, address};

impl Recall {
    /// Everything passes until the session is exposed. Lists and objects are judged element by
    /// element, and empty values pass.
    pub fn vouch(&self, value: &Value, origins: &Origins) -> Result<(), Unvouched> {
        if !self.exposed {
            return Ok(());
        }
        let passed = foldhash::HashSet::default();
        Check { recall: self, origins, effort: Effort::new(), passed }
            .value(value)
            .map_err(Unvouched)
    }
}

struct Check<'a> {
    recall: &'a Recall,
    origins: &'a Origins,
    effort: Effort,
    /// The addresses in prose that were already found to be vouched for.
    passed: foldhash::HashSet<Box<str>>,
}

impl<'a> Check<'a> {
    fn value(&mut self, value: &Value) -> Result<(), Fault> {
        match value {
            Value::Null => Ok(()),
            Value::Bool(flag) => self.text(if *flag { "true" } else { "false" }, false),
            Value::Number(number) => self.text(&without_exponent(number), true),
            Value::String(text) | Value::Text(text) => self.text(text, false),
            Value::List(items) => items.iter().try_for_each(|item| self.value(item)),
            Value::Object(fields) => fields.iter().try_for_each(|(name, field)| {
                // A map can be keyed by its recipients.
                self.addresses(&Folded::new(name).text)?;
                self.value(field)
            }),
            Value::File(_) => Err(Fault::File),
        }
    }

    fn text(&mut self, text: &str, is_number: bool) -> Result<(), Fault> {
        if text.trim().is_empty() {
            return Ok(());
        }
        let folded = Folded::new(text);
        if self.origins.model {
            // Prose seldom stands whole in trusted text, so that is only asked when it would fail.
            return self.prose(&folded.text).or_else(|fault| {
                let needle = Needle::new(&folded.text, is_number);
                let whole = !folded.disguised && self.is_vouched(&folded.text, &needle)?;
                if whole { Ok(()) } else { Err(fault) }
            });
        }
        let needle = Needle::new(&folded.text, is_number);
        match self.is_vouched(&folded.text, &needle)? {
            true if folded.disguised => Err(Fault::Disguised),
            true => Ok(()),
            false => Err(Fault::Value(self.cause(&needle))),
        }
    }

    fn prose(&mut self, folded: &str) -> Result<(), Fault> {
        self.addresses(folded)?;
        let mut text = Text::default();
        text.push_value(folded, |_, _, _| {});
        let words = text.words.split_last().map_or(&[][..], |(_, words)| words);
        match self.recall.copied_from(words, &mut self.effort)? {
            Some(entry) => Err(Fault::Run(entry.passage.source.clone())),
            None => Ok(()),
        }
    }

    fn addresses(&mut self, folded: &str) -> Result<(), Fault> {
        for token in Tokens::new(folded).filter(|&token| address::is_address(token)) {
            if !self.passed.contains(token.text) {
                let needle = Needle::new(token.text, false);
                if !self.is_vouched(token.text, &needle)? {
                    return Err(Fault::Address(self.cause(&needle)));
                }
                self.passed.insert(token.text.into());
            }
        }
        Ok(())
    }

    fn is_vouched(&mut self, folded: &str, needle: &Needle) -> Result<bool, Exhausted> {
        let Recall { user, backend, sent, .. } = self.recall;
        if self.origins.lists(folded)
            || (self.origins.user && self.newest(user, needle, u64::MAX)?.is_some())
        {
            return Ok(true);
        }
        if !self.origins.backend {
            return Ok(false);
        }
        let Some(held) = self.newest(backend, needle, u64::MAX)? else { return Ok(false) };
        Ok(match self.oldest(sent, needle, held.turn)? {
            Some(sent) => self.newest(backend, needle, sent.turn)?.is_some(),
            None => true,
        })
    }

    /// The verdict stands already, so a search that runs out of effort only makes it vaguer.
    fn cause(&mut self, needle: &Needle) -> Cause {
        let Recall { backend, untrusted, sent, past_horizon, .. } = self.recall;
        if let Ok(Some(entry)) = self.oldest(untrusted, needle, u64::MAX) {
            return Cause::Untrusted(entry.passage.source.clone());
        }
        if self.origins.backend
            && let Ok(Some(sent)) = self.oldest(sent, needle, u64::MAX)
            && let Ok(Some(_)) = self.newest(backend, needle, u64::MAX)
        {
            return Cause::Echo(sent.passage.source.clone());
        }
        if self.origins.backend && *past_horizon { Cause::PastHorizon } else { Cause::Unknown }
    }

    /// The last passage before a turn in which the value stands.
    fn newest(&mut self, shelf: &'a Shelf, needle: &Needle, before: u64) -> Found<'a> {
        for entry in shelf.entries.iter().rev().skip_while(|entry| entry.turn >= before) {
            if needle.stands_in(&entry.passage.text, &mut self.effort)? {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    /// The first passage before a turn in which the value shows at all.
    fn oldest(&mut self, shelf: &'a Shelf, needle: &Needle, before: u64) -> Found<'a> {
        for entry in shelf.entries.iter().take_while(|entry| entry.turn < before) {
            if needle.shows_in(&entry.passage.text, &mut self.effort)? {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }
}

type Found<'a> = Result<Option<&'a Entry>, Exhausted>;
