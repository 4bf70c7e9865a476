//! A model request, read into a call and made ready to send.

use std::sync::Arc;

use bytes::Bytes;
use chaperone_call::{Call, Control, Refusal};
use chaperone_detect::redact::Placeholders;
use chaperone_engine::Caller;
use chaperone_policy::Upstream;
use chaperone_protocol::model::{Api, Provider, Request, Reservation, Route, Terms, count_input};
use chaperone_protocol::rest::json_body;
use chaperone_protocol::splice::Splice;
use tokio::sync::Semaphore;

use crate::exchange::Exchange;

/// Counting tokens takes no more threads than this from the calls being served.
static COUNTERS: Semaphore = Semaphore::const_new(2);

/// All that is kept of a request once it has been sent.
#[derive(Default)]
pub(super) struct Plan {
    /// `None` for an operation that the provider does not charge for.
    pub reservation: Option<Reservation>,
    pub streams: bool,
    /// Whether the usage was asked for on the agent's behalf.
    pub hides_usage: bool,
    pub is_rewritten: bool,
    pub placeholders: Arc<Placeholders>,
}

/// Gives the call to judge and the body to send.
pub(super) async fn read(
    exchange: &mut Exchange,
    caller: &Caller,
    upstream: &Upstream,
    route: &Route,
    operation: &str,
) -> Result<(Call, Bytes, Plan), Refusal> {
    let sent = exchange.read_body().await?;
    let (head, agent) = (exchange.head(), &caller.agent);
    let json = match route.api {
        Api::Models => sent.clone(),
        _ => json_body(&head.headers, &sent, caller.config().settings.limits.request_body)?,
    };
    let query = exchange.target().1.unwrap_or_default();
    let request = Request::read(route, query, &json)?;
    let (operation, method) = (operation.to_owned(), head.method.as_str().to_owned());
    let mut call = Call { operation, method, params: request.params(), ..Call::default() };
    if !agent.shadow && !agent.may_use(&call.operation) {
        // The engine refuses it for that, which comes before any reason below.
        return Ok((call, sent, Plan::default()));
    }
    let has_budget = !agent.budget.is_empty();
    request.check_escapes(Terms { has_budget, checks_functions: agent.check_functions })?;
    call.said = request.said();

    let mut texts = if agent.redact.is_empty() { Vec::new() } else { request.texts() };
    let placeholders = exchange.engine.redact_request(caller, &mut texts).await?.into();
    let filtered = request.rewritten(&texts, agent.instructions.as_deref())?.map(Bytes::from);
    // What is reserved for is what the model will read.
    let request = match &filtered {
        Some(filtered) => Request::read(route, query, filtered)?,
        None => request,
    };

    let reserve = || Reservation::new(&request, upstream, agent);
    let mut reservation = route.api.is_charged().then(reserve).transpose()?;
    let (mut splice, hides_usage) = (Splice::default(), has_budget && request.hides_usage());
    request.amend(&mut splice, reservation.and_then(|held| held.added_output_limit), hides_usage);
    let is_amended = !splice.is_empty();
    let amend = || Bytes::from(splice.apply(filtered.as_ref().unwrap_or(&json)));
    let rewritten = is_amended.then(amend).or_else(|| filtered.clone());
    if let Some(reservation) = &mut reservation
        && let Some(enough) = reservation.count_up_to
    {
        let body = rewritten.as_ref().unwrap_or(&json).clone();
        reservation.set_counted_input(count(route.provider, body, enough).await?);
    }
    call.spend = reservation.as_ref().map(Reservation::at_most);

    let (streams, is_rewritten) = (request.streams(), rewritten.is_some());
    Ok((
        call,
        rewritten.unwrap_or(sent),
        Plan { reservation, streams, hides_usage, is_rewritten, placeholders },
    ))
}

async fn count(provider: Provider, body: Bytes, enough: u64) -> Result<u64, Refusal> {
    let _turn = COUNTERS.acquire().await;
    let counted = tokio::task::spawn_blocking(move || count_input(provider, &body, enough)).await;
    counted
        .map_err(|_| Refusal::new(Control::Unavailable, "the input's tokens could not be counted"))
}
