//! The rates and budgets that a user has of its own.

use chaperone_policy::{Agent, Budget, OneOrMany, Rate};
use serde::Deserialize;
use serde_json::{Map, Value};

/// Each is a counter that every call of the user changes.
const MAX_COUNTERS: usize = 16;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Limits {
    rate: OneOrMany<Rate>,
    budget: Budget,
}

impl Limits {
    pub fn read(written: &Map<String, Value>) -> Result<Self, String> {
        let limits = Self::deserialize(written).map_err(|error| error.to_string())?;
        let Budget { tokens, usd, per_user } = &limits.budget;
        let counters =
            [limits.rate.len(), tokens.len(), usd.len(), per_user.tokens.len(), per_user.usd.len()];
        if counters.iter().sum::<usize>() > MAX_COUNTERS {
            return Err(format!("a user has at most {MAX_COUNTERS} rates and budgets"));
        }
        Ok(limits)
    }

    pub fn put_on(self, agent: &mut Agent) {
        (agent.rate.value, agent.budget.value) = (self.rate, self.budget);
    }
}
