//! `chaperone demo`: the sample policy on the real proxy, in front of two sample backends.

mod backends;
mod bustle;
mod playground;
mod scripted;
mod stage;
mod story;

use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::Context;
use chaperone_policy::LogFormat;
use tokio::signal::unix::{SignalKind, signal};

use crate::commands::{audit, check, dashboard};
use crate::logs::Logs;
use crate::server::{Server, Signals};
use crate::terminal;
use backends::Backends;
use bustle::Bustle;
use playground::Playground;
use stage::Stage;

const CONFIG: &str = include_str!("../../../proxy.yaml");
const POLICIES: [(&str, &str); 3] = [
    ("agents.yaml", include_str!("../../../policies/agents.yaml")),
    ("consumer.yaml", include_str!("../../../policies/consumer.yaml")),
    ("vendor.yaml", include_str!("../../../policies/vendor.yaml")),
];
const USUAL_PORTS: [u16; 2] = [8002, 8080];

pub async fn run(once: bool) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;
    let folder = tempfile::Builder::new().prefix("chaperone-demo-").tempdir();
    let folder = folder.context("cannot make a temporary folder")?;
    let backends = Backends::start().await?;
    let playground = Playground::prepare().await?;
    let start = async |ports| {
        let config = write_sample(folder.path(), &backends, &playground, ports)?;
        anyhow::Ok((Server::start(check::load(&config)?, &signals).await?, config))
    };
    let (server, config) = match start(USUAL_PORTS.map(or_any)).await {
        Ok(started) => started,
        // A port that was free a moment ago has been taken.
        Err(_) => start([0, 0]).await?,
    };
    let outcome = async {
        let stage = Stage::set(&config, server.runtime.listen, backends).await?;
        story::tell(&stage).await?;
        stage.chapter("Every decision is in a hash-chained log")?;
        audit::verify(&config)?.lines().try_for_each(|line| stage.narrate(line))?;
        if once {
            return Ok(());
        }
        let _logs = Logs::start_quiet(LogFormat::Text)?;
        let bustle = Bustle::begin(&stage).await?;
        let link = dashboard::link(&stage.admin, Some("demo operator")).await?;
        let agent = playground.open(&stage, server.runtime.listen)?;
        invite(&stage, &server, &config, &agent, &link)?;
        tokio::select! {
            stopped = until_stopped(&mut signals) => stopped,
            never = bustle.go_on() => match never {},
        }
    }
    .await;
    server.stop(&mut signals).await;
    outcome
}

/// `port` if it is free, or else 0, for which the system picks one.
fn or_any(port: u16) -> u16 {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_or(0, |_| port)
}

fn write_sample(
    folder: &Path,
    backends: &Backends,
    playground: &Playground,
    ports: [u16; 2],
) -> io::Result<PathBuf> {
    let local = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)).to_string();
    let usual = USUAL_PORTS.into_iter().chain(backends::USUAL_PORTS);
    let actual = ports.into_iter().chain(backends.ports);
    // The demo must never write to a real Redis that this shell happens to name.
    let config = usual.zip(actual).fold(CONFIG.replace("${REDIS_URL:-}", ""), |config, ports| {
        config.replace(&local(ports.0), &local(ports.1))
    });
    fs::create_dir_all(folder.join("policies"))?;
    for (name, text) in POLICIES {
        fs::write(folder.join("policies").join(name), Playground::grant(text))?;
    }
    let path = folder.join("proxy.yaml");
    fs::write(&path, playground.configure(&config)).map(|()| path)
}

/// Each line stands alone, and uses an agent whose limits the story has left untouched.
fn invite(
    stage: &Stage,
    server: &Server,
    config: &Path,
    agent: &str,
    link: &str,
) -> anyhow::Result<()> {
    let proxy = server.runtime.listen;
    let folder = config.parent().unwrap_or(config).display();
    let curl = format!("curl -w '\\n' -H 'Authorization: Bearer {}'", stage.key(story::SUPPORT)?);
    let refund = |customer: &str, amount: u32| {
        format!(
            "{curl} http://{proxy}/refunds -H 'Content-Type: application/json' \
             -H 'X-User-Prompt: Refund {amount} to customer 1042' \
             -d '{{\"customer_id\": \"{customer}\", \"amount\": {amount}}}'"
        )
    };
    let program = env::args().next().unwrap_or("chaperone".into());
    let program =
        if program.contains('/') { env::current_exe()?.display().to_string() } else { program };
    let chaperone = format!("{} -c {}", quoted(&program), quoted(&config.display().to_string()));
    stage.chapter("Your turn, as support-bot. Paste these into another terminal")?;
    Ok(terminal::print(&format!(
        "
# Allowed: read a ticket, then refund what the user asked for
{curl} http://{proxy}/tickets/7
{}

# Refused: above its limit
{}

# Held: this session has read a ticket, and nobody asked for this customer
{}

# See what waits. `approvals approve <id>` lets that call through when you repeat it
{chaperone} approvals list

Agents are served at http://{proxy}.
The admin token is in {folder}/data/admin.token, unless CHAPERONE_ADMIN_TOKEN is set.
Edit the policy in {folder}/policies: it reloads as you save.
Ctrl-C stops the demo and removes that folder, so copy it first to start from it.

{agent}

The agents go on working, and one payment waits for you. Open the dashboard:

    {link}

That link works once, within 10 minutes. For another: {chaperone} dashboard",
        refund("1042", 25),
        refund("1042", 900),
        refund("6660", 25),
    ))?)
}

fn quoted(word: &str) -> String {
    shlex::try_quote(word).map_or(word.into(), Into::into)
}

/// Unlike `run`, the demo ends when its terminal closes.
async fn until_stopped(signals: &mut Signals) -> anyhow::Result<()> {
    let mut hang_up = signal(SignalKind::hangup())?;
    tokio::select! {
        () = signals.stop() => {}
        _ = hang_up.recv(), if io::stdout().is_terminal() => {}
    }
    Ok(())
}
