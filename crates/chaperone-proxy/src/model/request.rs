//! A model request, read into a call and made ready to send.

use bytes::Bytes;
use chaperone_call::{Call, Control, Refusal};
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
    let request = Request::read(route, exchange.target().1.unwrap_or_default(), &json)?;
    let (operation, method) = (operation.to_owned(), head.method.as_str().to_owned());
    let mut call = Call { operation, method, params: request.params(), ..Call::default() };
    if !agent.may_use(&call.operation) {
        // The engine refuses it for that, which comes before any reason below.
        return Ok((call, sent, Plan::default()));
    }
    let has_budget = !agent.budget.is_empty();
    request.check_escapes(Terms { has_budget, checks_functions: agent.check_functions })?;
    call.said = request.said();

    let reserve = || Reservation::new(&request, upstream, agent);
    let mut reservation = route.api.is_charged().then(reserve).transpose()?;
    let (mut splice, hides_usage) = (Splice::default(), has_budget && request.hides_usage());
    request.amend(&mut splice, reservation.and_then(|held| held.added_output_limit), hides_usage);
    request.redact(&mut splice, agent.redact);
    let rewritten = (!splice.is_empty()).then(|| Bytes::from(splice.apply(&json)));
    if let Some(reservation) = &mut reservation
        && let Some(enough) = reservation.count_up_to
    {
        let body = rewritten.as_ref().unwrap_or(&json).clone();
        reservation.set_counted_input(count(route.provider, body, enough).await?);
    }
    call.spend = reservation.as_ref().map(Reservation::at_most);

    let (streams, is_rewritten) = (request.streams(), rewritten.is_some());
    Ok((call, rewritten.unwrap_or(sent), Plan { reservation, streams, hides_usage, is_rewritten }))
}

async fn count(provider: Provider, body: Bytes, enough: u64) -> Result<u64, Refusal> {
    let _turn = COUNTERS.acquire().await;
    let counted = tokio::task::spawn_blocking(move || count_input(provider, &body, enough)).await;
    counted
        .map_err(|_| Refusal::new(Control::Unavailable, "the input's tokens could not be counted"))
}
