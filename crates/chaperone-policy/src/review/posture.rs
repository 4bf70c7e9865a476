//! The warnings as one score. It is a checklist, and no measure of how safe an agent is.

use serde::Serialize;

use super::{Concern, Warning};

/// What one warning costs, the most that all of its kind can, and how to mend them.
/// The most add up to 100.
const COSTS: [(Concern, usize, usize, &str); 8] = [
    (Concern::UnguardedAction, 10, 25, "give each action `origins`, `guards` or `approval`"),
    (Concern::UnlimitedAction, 8, 20, "give each action, or its agent, a `rate`"),
    (Concern::Shadow, 20, 20, "turn shadow mode off"),
    (Concern::Wildcard, 5, 10, "name the operations that a wildcard grants"),
    (Concern::IdleRule, 4, 10, "mend or remove the rules that can never apply"),
    (Concern::RuleOfTwo, 5, 5, "set `rule_of_two: true`"),
    (Concern::PlainKey, 5, 5, "take the keys out of the files"),
    (Concern::NoOwner, 2, 5, "give each agent an `owner`"),
];

#[derive(Debug, Serialize)]
pub struct Posture {
    /// Out of 100.
    pub score: usize,
    /// What raises it, the most first.
    pub advice: Vec<Advice>,
}

#[derive(Debug, Serialize)]
pub struct Advice {
    pub concern: Concern,
    pub warnings: usize,
    pub points: usize,
    pub fix: &'static str,
}

impl Posture {
    pub fn of(warnings: &[Warning]) -> Self {
        let advice = COSTS.into_iter().map(|(concern, each, most, fix)| {
            let warnings = warnings.iter().filter(|warning| warning.concern == concern).count();
            Advice { concern, warnings, points: most.min(each * warnings), fix }
        });
        let mut advice: Vec<_> = advice.filter(|advice| advice.points > 0).collect();
        advice.sort_by_key(|advice| std::cmp::Reverse(advice.points));
        Self { score: 100 - advice.iter().map(|advice| advice.points).sum::<usize>(), advice }
    }
}
