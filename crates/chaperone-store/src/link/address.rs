//! Where Redis is, and how to be let in.

use std::path::PathBuf;

use redis::io::tcp::TcpSettings;
use redis::{
    Client, ClientTlsConfig, ConnectionAddr, ConnectionInfo, IntoConnectionInfo,
    RedisConnectionInfo, TlsCertificates,
};

use crate::StoreError;

/// It holds passwords, so it has no `Debug`.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct RedisAddress {
    /// Of the one server, of the sentinels, or of some of the cluster's members.
    pub urls: Vec<String>,
    pub topology: Topology,
    /// These three are for the servers that hold data, and win over what a URL says.
    pub username: Option<String>,
    pub password: Option<String>,
    pub database: Option<u32>,
    /// In PEM, in place of the system's.
    pub roots: Option<String>,
    /// A client certificate and its key, in PEM.
    pub identity: Option<(String, String)>,
    /// Whose keys these are. No other tenant shares any.
    pub tenant: Option<String>,
    /// Where the node keeps its name, and which Redis it has used.
    pub node_file: Option<PathBuf>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Topology {
    #[default]
    Single,
    Sentinel {
        primary: String,
    },
    Cluster,
}

/// A server as Sentinel or Cluster names it. An empty host is that of the server which answered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Place {
    pub host: String,
    pub port: u16,
}

impl<T: AsRef<str>> From<T> for RedisAddress {
    fn from(url: T) -> Self {
        Self { urls: vec![url.as_ref().into()], ..Self::default() }
    }
}

impl RedisAddress {
    /// One for each URL.
    pub(super) fn seeds(&self) -> Result<Vec<Client>, StoreError> {
        let client = |url: &String| {
            let info = url.as_str().into_connection_info().map_err(|_| StoreError::RedisUrl)?;
            let login = info.redis_settings().clone();
            match self.topology {
                Topology::Sentinel { .. } => self.client(info),
                _ => self.client(info.set_redis_settings(self.data_login(login))),
            }
        };
        self.urls.iter().map(client).collect()
    }

    /// For a server with data that `teller` has named. It speaks TLS if the teller does.
    pub(super) fn client_at(&self, place: Place, teller: &Client) -> Result<Client, StoreError> {
        let (info, Place { host, port }) = (teller.get_connection_info().clone(), place);
        let or_own = |own: &String| if host.is_empty() { own.clone() } else { host.clone() };
        let addr = match info.addr() {
            ConnectionAddr::Tcp(own, _) => ConnectionAddr::Tcp(or_own(own), port),
            ConnectionAddr::TcpTls { host: own, .. } => ConnectionAddr::TcpTls {
                host: or_own(own),
                port,
                insecure: false,
                tls_params: None,
            },
            _ => return Err(StoreError::RedisUrl),
        };
        let login = match self.topology {
            Topology::Sentinel { .. } => RedisConnectionInfo::default(),
            _ => info.redis_settings().clone(),
        };
        self.client(info.set_addr(addr).set_redis_settings(self.data_login(login)))
    }

    fn data_login(&self, mut login: RedisConnectionInfo) -> RedisConnectionInfo {
        if let Some(username) = &self.username {
            login = login.set_username(username);
        }
        if let Some(password) = &self.password {
            login = login.set_password(password);
        }
        let database = self.database.map_or(login.db(), i64::from);
        login.set_db(database)
    }

    fn client(&self, info: ConnectionInfo) -> Result<Client, StoreError> {
        let info = info.set_tcp_settings(TcpSettings::default().set_nodelay(true));
        if self.roots.is_none() && self.identity.is_none() {
            return Client::open(info).map_err(|_| StoreError::RedisUrl);
        }
        let certificates = TlsCertificates {
            root_cert: self.roots.clone().map(Into::into),
            client_tls: self.identity.clone().map(|(cert, key)| ClientTlsConfig {
                client_cert: cert.into(),
                client_key: key.into(),
            }),
        };
        Client::build_with_tls(info, certificates).map_err(|_| StoreError::RedisPem)
    }
}

impl Place {
    /// Reads what follows `MOVED` or `ASK`, such as `3999 10.0.0.7:6379`.
    pub fn of_redirect(detail: &str) -> Option<Self> {
        let (host, port) = detail.split_once(' ')?.1.rsplit_once(':')?;
        Some(Self { host: host.trim_matches(['[', ']']).into(), port: port.parse().ok()? })
    }
}
