//! The way of an MCP message: read it, judge it, send it, and screen all that comes back.

mod admit;
mod lists;
mod lookup;
mod open_ids;
mod reading;
mod relay;
mod screen;
mod server;
mod stdio;
mod stop;
mod visit;

use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

use chaperone_call::{Spend, Verdict};
use chaperone_engine::{Caller, Engine, Handle, Outcome};
use chaperone_policy::{Config, Upstream};
use chaperone_protocol::mcp::Message;
use http::Method;
use tokio::sync::watch;

use self::admit::Admitted;
use self::open_ids::OpenIds;
use self::relay::Relay;
use self::server::Request;
use self::stdio::{Launch, Servers};
use self::stop::Stop;
use self::visit::Visit;
use crate::exchange::Exchange;
use crate::failure::Failure;

const SWEEP_EVERY: Duration = Duration::from_secs(30);

/// What the MCP calls of this node share.
#[derive(Default)]
pub(crate) struct Mcp {
    servers: Servers,
    open_ids: OpenIds,
    /// Ends the streams that would otherwise stay open for good.
    endings: watch::Sender<()>,
}

impl Mcp {
    pub async fn sweep_for_ever(self: Arc<Self>, engine: Weak<Engine>) {
        loop {
            tokio::time::sleep(SWEEP_EVERY).await;
            let Some(engine) = engine.upgrade() else { return };
            self.sweep(&engine.config());
        }
    }

    /// Stops the stdio servers that are idle, or that `config` no longer starts in the same way.
    pub fn sweep(&self, config: &Config) {
        self.open_ids.sweep();
        self.servers.sweep(|launch| {
            let upstream = config.settings.upstream(&launch.upstream);
            upstream.and_then(|upstream| Launch::of(upstream, config)).as_ref() == Some(launch)
        });
    }

    /// Has clients open their GET streams and subscriptions again, under the rules then in force.
    pub fn end_standing_streams(&self) {
        self.endings.send_replace(());
    }

    pub async fn stop_servers(&self) {
        self.servers.stop().await;
    }
}

/// `path` is what follows the upstream's prefix. A refusal is answered here, in MCP's own forms.
pub(crate) async fn serve(
    exchange: &mut Exchange,
    caller: &Caller,
    upstream: &Arc<Upstream>,
    path: &str,
) -> Result<(), Verdict> {
    let (visit, body) = match admit::read(exchange, caller, upstream, path).await {
        Ok(read) => read,
        Err(refusal) => return Err(exchange.engine.refuse(caller, None, refusal).await),
    };
    let message = (exchange.head().method == Method::POST).then(|| Message::parse(&body));
    let (message, admitted) = match message.transpose() {
        Ok(message) => {
            let admitted = admit::judge(exchange, &visit, message.as_ref()).await;
            (message, admitted)
        }
        Err(error) => (None, Err(Stop::unreadable(&error))),
    };
    match admitted {
        Ok(admitted) => forward(exchange, &visit, message.as_ref(), &body, admitted).await,
        Err(stop) => stop.answer(exchange, &visit, message.as_ref()).await,
    }
    Ok(())
}

async fn forward(
    exchange: &mut Exchange,
    visit: &Visit<'_>,
    message: Option<&Message<'_>>,
    body: &bytes::Bytes,
    admitted: Admitted,
) {
    let Admitted { permits, operation, mut open_id } = admitted;
    let (engine, caller) = (&visit.engine, visit.caller);
    let request = Request::Agents(body.clone());
    open_id.iter_mut().for_each(|id| id.keep_if_abandoned());
    let sent = exchange.watch(caller, pin!(visit.send(permits.first(), request))).await;
    let (outcome, relayed) = match sent {
        Ok(mut response) => {
            let ends_session =
                exchange.head().method == Method::DELETE && response.status.is_success();
            if let Some(id) = visit.session.as_deref().filter(|_| ends_session) {
                // If the store is down, the handle expires by itself.
                _ = engine
                    .drop_handle(caller, Handle::Session { upstream: visit.name(), id })
                    .await;
            }
            let screen = visit.screen(message, operation, permits.first());
            let relayed = Relay::new(exchange, screen, open_id).run(&mut response).await;
            (response.outcome(), relayed)
        }
        Err(failure) => {
            open_id.filter(|_| failure.is_unsent()).into_iter().for_each(|id| id.release());
            (Outcome::default(), Err(failure))
        }
    };
    for permit in permits {
        let is_free =
            permit.operation.price.is_some() && relayed.as_ref().is_err_and(Failure::is_unsent);
        let spend = is_free.then_some(Spend::NOTHING);
        let failure = relayed.as_ref().err().map(ToString::to_string);
        let fault = relayed.as_ref().err().and_then(Failure::fault);
        engine.finish(caller, permit, Outcome { spend, failure, fault, ..outcome }).await;
    }
    if let Err(failure) = relayed {
        exchange.fail(failure).await;
    }
}
