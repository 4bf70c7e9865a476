//! Keeps one thing that happens again and again from being many alerts.

use std::collections::HashMap;
use std::time::Duration;

use chaperone_call::Timestamp;

/// Past this many, further agents share one entry for each alert.
const MAX_REMEMBERED: usize = 1000;

/// When each alert about each agent was last sent.
#[derive(Default)]
pub(crate) struct Repeats(HashMap<(&'static str, Option<String>), Timestamp>);

impl Repeats {
    pub fn is_news(
        &mut self,
        name: &'static str,
        agent: Option<&str>,
        now: Timestamp,
        repeat: Duration,
    ) -> bool {
        let is_recent = |at: &Timestamp| now.since(*at) < repeat;
        let mut key = (name, agent.map(Into::into));
        if self.0.get(&key).is_some_and(is_recent) {
            return false;
        }
        self.0.retain(|_, at| is_recent(at));
        if self.0.len() >= MAX_REMEMBERED {
            key.1 = None;
        }
        let is_news = !self.0.contains_key(&key);
        self.0.entry(key).or_insert(now);
        is_news
    }
}

#[cfg(test)]
mod tests;
