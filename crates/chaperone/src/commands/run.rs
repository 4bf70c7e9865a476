//! `chaperone run`.

use std::path::Path;

use super::check;
use crate::data_dir::ADMIN_TOKEN;
use crate::logs::Logs;
use crate::server::{Server, Signals};
use crate::terminal;

pub async fn run(path: &Path, is_upgrade: bool) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;
    let loaded = check::load(path)?;
    let _logs = Logs::start(loaded.config.settings.log.format)?;
    for warning in loaded.config.review() {
        tracing::warn!("{warning}");
    }
    let server = match is_upgrade {
        true => Server::take_over(loaded, &signals).await?,
        false => Server::start(loaded, &signals).await?,
    };
    greet(&server);
    server.serve(&mut signals).await
}

fn greet(server: &Server) {
    let config = server.engine.config();
    let (settings, listen, admin) = (&config.settings, server.runtime.listen, server.runtime.admin);
    tracing::info!(%listen, %admin, policy_version = config.version, "serving");
    let scheme = if settings.tls.is_some() { "https" } else { "http" };
    let token = match settings.admin.token {
        Some(_) => "admin.token in the config".into(),
        None => settings.data_dir.join(ADMIN_TOKEN).display().to_string(),
    };
    // Nobody need be reading.
    _ = terminal::print(&format!(
        "Chaperone is serving agents at {scheme}://{listen} and operators at http://{admin} \
         (token: {token})\n\
         The dashboard is at http://{admin}/, and `chaperone dashboard` prints a link that signs in"
    ));
}
