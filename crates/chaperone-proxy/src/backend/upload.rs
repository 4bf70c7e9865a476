//! Writes a request to a backend, which may answer before it has read all of it.

use std::time::Duration;

use bytes::Bytes;
use pingora_core::protocols::http::client::HttpSession;
use pingora_http::RequestHeader;

use super::connect::Open;
use crate::socket::Valve;

/// A socket's buffer always has room for this much.
const SMALL: usize = 16 << 10;
/// A backend that has answered, and then takes nothing for this long, wants no more of the body.
const STALL: Duration = Duration::from_millis(500);

/// Says whether all of it went out.
pub(super) async fn write(open: &mut Open, head: RequestHeader, body: &Bytes) -> bool {
    let Open { session, valve, .. } = open;
    match (session, valve) {
        (HttpSession::H2(session), _) => {
            // Queued whole, so that the answer is read while the connection sends the body.
            session.write_request_header(Box::new(head), body.is_empty()).is_ok()
                && (body.is_empty()
                    || session
                        .take_request_body_writer()
                        .is_some_and(|mut writer| writer.send_data(body.clone(), true).is_ok()))
        }
        (session, Some(valve)) if body.len() > SMALL => {
            Box::pin(async {
                valve.listen_while_writing(true);
                let is_whole = tokio::select! {
                    written = write_http1(session, head, body) => written.is_ok(),
                    () = answered_and_stalled(valve) => false,
                };
                valve.listen_while_writing(false);
                is_whole
            })
            .await
        }
        (session, valve) => {
            valve.iter().filter(|_| !body.is_empty()).for_each(|valve| valve.cork());
            write_http1(session, head, body).await.is_ok()
        }
    }
}

async fn write_http1(
    session: &mut HttpSession,
    head: RequestHeader,
    body: &Bytes,
) -> pingora_core::Result<()> {
    session.write_request_header(Box::new(head)).await?;
    if !body.is_empty() {
        session.write_request_body(body.clone(), true).await?;
    }
    session.finish_request_body().await
}

async fn answered_and_stalled(valve: &Valve) {
    loop {
        tokio::time::sleep(STALL).await;
        if !valve.take_has_written() && valve.is_answered() {
            return;
        }
    }
}
