//! From a request to the code that serves it.

use chaperone_call::Verdict;
use chaperone_policy::Protocol;

use crate::exchange::Exchange;
use crate::wiring::no_upstream;
use crate::{gateway, mcp, model, rest};

pub(crate) async fn serve(exchange: &mut Exchange) -> Result<(), Verdict> {
    let (path, _) = exchange.target();
    if path.strip_prefix("/gateway").is_some_and(|rest| rest.is_empty() || rest.starts_with('/')) {
        return Box::pin(gateway::serve(exchange)).await;
    }
    model::take_key_from_query(exchange);
    let caller = exchange.sign_in().await?;
    let routed = exchange.check_head().and_then(|()| {
        let routed = caller.config().settings.route(exchange.host(), exchange.target().0);
        let (upstream, path) = routed.ok_or_else(no_upstream)?;
        Ok((upstream, path.to_owned()))
    });
    let (upstream, path) = match routed {
        Ok(routed) => routed,
        Err(refusal) => return Err(exchange.engine.refuse(&caller, None, refusal).await),
    };
    match upstream.protocol {
        Protocol::Rest => rest::serve(exchange, &caller, upstream, &path).await,
        Protocol::Mcp => Box::pin(mcp::serve(exchange, &caller, upstream, &path)).await,
        Protocol::OpenAi | Protocol::Anthropic | Protocol::Gemini => {
            Box::pin(model::serve(exchange, &caller, upstream, &path)).await
        }
    }
}
