//! The most that a request can use, and what it comes to in the end.

use chaperone_call::{Control, Refusal, Spend};
use chaperone_policy::{Agent, Budget, Price, Upstream};
use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;

use super::{Meter, Request, Usage};

/// A request that sets no output limit gets one worth at most this share of a budget.
const DEFAULT_OUTPUT_SHARE: u64 = 4;
/// An input whose bytes are less than this share of a budget is not worth counting.
const NEGLIGIBLE_SHARE: u64 = 1000;
/// From dollars for a million tokens to billionths of a dollar for one.
const NANO_USD_SCALE: u64 = 1000;

#[derive(Clone, Copy, Debug)]
pub struct Reservation {
    price: Option<Price>,
    input: u64,
    /// What the input is charged as if the provider does not say.
    likely_input: u64,
    /// For all choices together. `None` if nothing limits it.
    output: Option<u64>,
    /// The limit that has to be written into the request for the reservation to hold.
    pub added_output_limit: Option<u64>,
    /// The most input that the budget could ever take, if the input is worth counting.
    pub count_up_to: Option<u64>,
}

impl Reservation {
    /// Refuses an output limit above the agent's cap.
    pub fn new(request: &Request<'_>, upstream: &Upstream, agent: &Agent) -> Result<Self, Refusal> {
        let price = request.model().and_then(|model| upstream.prices.get(model)).copied();
        let size = request.input_size();
        let room = room(&agent.budget, price.as_ref().map(dearest_input));
        let mut reservation = Self {
            price,
            input: size.at_most,
            likely_input: size.estimate,
            output: None,
            added_output_limit: None,
            count_up_to: room.filter(|room| size.at_most > room / NEGLIGIBLE_SHARE),
        };
        if !agent.budget.is_empty() || agent.max_output_tokens.is_some() {
            reservation.limit_output(request, upstream, agent)?;
        }
        Ok(reservation)
    }

    pub fn set_counted_input(&mut self, tokens: u64) {
        (self.input, self.likely_input) = (tokens, tokens);
    }

    pub fn at_most(&self) -> Spend {
        let usage =
            Usage { input: self.input, output: self.output.unwrap_or(0), ..Usage::default() };
        spend(usage, self.price.map(|price| Price { input: dearest_input(&price), ..price }))
    }

    /// For an answer that was followed to its end.
    pub fn used(&self, meter: &Meter) -> Spend {
        spend(meter.usage(self.likely_input, self.output), self.price)
    }

    /// For a call that the provider may have gone on with, unseen.
    pub fn abandoned(&self, meter: &Meter) -> Spend {
        spend(meter.usage_if_abandoned(self.likely_input, self.output), self.price)
    }

    fn limit_output(
        &mut self,
        request: &Request<'_>,
        upstream: &Upstream,
        agent: &Agent,
    ) -> Result<(), Refusal> {
        let choices = request.choices()?;
        let limit = match (request.output_limit()?, &agent.max_output_tokens) {
            (Some(limit), Some(cap)) if limit > **cap => {
                let reason = format!("the output limit {limit} is above the maximum of {}", **cap);
                return Err(Refusal::new(Control::ParameterGuards, reason).by_rule(&cap.source));
            }
            (Some(limit), _) => limit,
            (None, cap) => {
                let room = room(&agent.budget, self.price.map(|price| price.output));
                let share = room.map_or(u64::MAX, |room| room / DEFAULT_OUTPUT_SHARE / choices);
                let limit = cap.as_ref().map_or(upstream.max_output_tokens, |cap| **cap);
                *self.added_output_limit.insert(limit.min(share).max(1))
            }
        };
        self.output = Some(limit.saturating_mul(choices));
        Ok(())
    }
}

/// Writing to the provider's cache can cost more than plain input, and may happen unasked.
fn dearest_input(price: &Price) -> Decimal {
    [price.cached_input, price.cache_write].into_iter().flatten().fold(price.input, Decimal::max)
}

/// How many tokens at this price the smallest of an agent's budgets holds.
fn room(budget: &Budget, price: Option<Decimal>) -> Option<u64> {
    let tokens = budget.tokens.iter().chain(budget.per_user.tokens.iter()).map(|rate| rate.limit);
    let nano_usd = budget.usd.iter().chain(budget.per_user.usd.iter()).map(|rate| rate.0.limit);
    let bought = nano_usd.min().zip(price).and_then(|(nano_usd, price)| {
        Decimal::from(nano_usd).checked_div(price.checked_mul(NANO_USD_SCALE.into())?)?.to_u64()
    });
    tokens.chain(bought).min()
}

/// The cost is exact, then rounded up to a billionth of a dollar.
pub(super) fn spend(usage: Usage, price: Option<Price>) -> Spend {
    let cost = |price: Price| {
        let parts = [
            (usage.input, price.input),
            (usage.cached_input, price.cached_input.unwrap_or(price.input)),
            (usage.cache_write, price.cache_write.unwrap_or(price.input)),
            (usage.output, price.output),
        ];
        let sum = parts.into_iter().try_fold(Decimal::ZERO, |sum, (tokens, price)| {
            sum.checked_add(price.checked_mul(tokens.into())?)
        })?;
        sum.checked_mul(NANO_USD_SCALE.into())?.ceil().to_u64()
    };
    Spend { tokens: usage.tokens(), nano_usd: price.map(|price| cost(price).unwrap_or(u64::MAX)) }
}
