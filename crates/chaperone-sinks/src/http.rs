//! The client of the sinks that speak HTTP.

use std::time::Duration;

use chaperone_policy::PemFile;
use chaperone_telemetry::outbound;
use reqwest::Client;

use crate::SinkError;

pub(crate) fn client(roots: Option<&PemFile>, timeout: Duration) -> Result<Client, SinkError> {
    let client = outbound::client_trusting(roots)?.user_agent(outbound::USER_AGENT);
    Ok(client.connect_timeout(Duration::from_secs(10)).timeout(timeout).build()?)
}
