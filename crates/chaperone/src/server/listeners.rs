//! Both listening sockets. They outlive a process that is upgraded, so no connection is refused.

use std::io;
use std::net::{SocketAddr, TcpListener};

use anyhow::Context;
use chaperone_policy::Settings;
use chaperone_proxy::Proxy;

pub(super) struct Listeners {
    pub agents: TcpListener,
    pub admin: TcpListener,
}

impl Listeners {
    /// Keeps each inherited one that is where `settings` wants it.
    pub async fn open(settings: &Settings, inherited: Option<Self>) -> anyhow::Result<Self> {
        let (agents, admin) = inherited.map(|both| (both.agents, both.admin)).unzip();
        let agents = match agents.filter(|agents| is_at(agents, settings.listen)) {
            Some(agents) => agents,
            None => Proxy::listen(settings.listen)?,
        };
        let wanted = settings.admin.listen;
        let admin = match admin.filter(|admin| is_at(admin, wanted)) {
            Some(admin) => admin,
            None => tokio::net::TcpListener::bind(wanted)
                .await
                .and_then(tokio::net::TcpListener::into_std)
                .with_context(|| format!("cannot listen on {wanted} (admin.listen)"))?,
        };
        Ok(Self { agents, admin })
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { agents: self.agents.try_clone()?, admin: self.admin.try_clone()? })
    }
}

fn is_at(listener: &TcpListener, wanted: SocketAddr) -> bool {
    listener
        .local_addr()
        .is_ok_and(|own| own.ip() == wanted.ip() && [0, own.port()].contains(&wanted.port()))
}
