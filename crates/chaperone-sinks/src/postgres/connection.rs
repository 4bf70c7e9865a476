//! Reaching PostgreSQL. TLS always checks the certificate and the name.

use std::net::IpAddr;
use std::time::Duration;

use chaperone_policy::PostgresSink;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::ConfigVerifierExt;
use tokio::task::{JoinSet, spawn_blocking};
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::schema;
use crate::SinkError;

const CONNECT_WITHIN: Duration = Duration::from_secs(10);
const ANSWER_WITHIN: Duration = Duration::from_secs(25);
/// The server gives up when this side does, and a node that freezes holds no lock for long.
const SESSION: &str = "SET statement_timeout = '25s';
    SET idle_in_transaction_session_timeout = '25s';
    SET default_transaction_isolation = 'read committed';
    SET client_min_messages = warning";

pub(crate) struct Database {
    config: Config,
    roots: Option<RootCertStore>,
    tenant: String,
}

/// Every statement on it is bound to one tenant.
pub(crate) struct Connection {
    pub(super) client: Client,
    /// Empty for the main config.
    pub(super) tenant: String,
    _driver: JoinSet<()>,
}

impl Database {
    pub fn new(settings: &PostgresSink, tenant: Option<&str>) -> Result<Self, SinkError> {
        let url = settings.url.as_ref().map_or("", |url| &url.0);
        let checked = ["sslmode=verify-full", "sslmode=verify-ca"]
            .iter()
            .fold(url.to_owned(), |url, mode| url.replace(mode, "sslmode=require"));
        let mut config: Config = checked.parse().map_err(|_| {
            SinkError::Config("sinks.postgres.url is not valid, or has an unknown option")
        })?;
        if !url.contains("sslmode=") {
            let is_plain = settings.ca_file.is_none()
                && config.get_hosts().iter().all(is_local)
                && config.get_hostaddrs().iter().all(IpAddr::is_loopback);
            config.ssl_mode(if is_plain { SslMode::Disable } else { SslMode::Require });
        }
        if let Some(password) = &settings.password {
            config.password(&password.0);
        }
        config.application_name("chaperone");
        let roots = settings.ca_file.as_ref().map(|file| roots(&file.text)).transpose()?;
        Ok(Self { config, roots, tenant: tenant.unwrap_or_default().into() })
    }

    pub fn place(&self) -> String {
        let config = &self.config;
        format!("{:?} {:?} {:?}", config.get_hosts(), config.get_ports(), config.get_dbname())
    }

    /// The schema is up to date when this returns.
    pub async fn connect(&self) -> Result<Connection, SinkError> {
        let (roots, is_plain) =
            (self.roots.clone(), self.config.get_ssl_mode() == SslMode::Disable);
        let tls = spawn_blocking(move || match roots {
            None if !is_plain => ClientConfig::with_platform_verifier(),
            roots => trusting(roots.unwrap_or_else(RootCertStore::empty)),
        });
        let tls = tls.await?.map_err(|error| SinkError::unreachable(&error))?;
        let connecting = self.config.connect(MakeRustlsConnect::new(tls));
        let connected = tokio::time::timeout(CONNECT_WITHIN, connecting).await;
        let (mut client, wire) = connected.map_err(|_| SinkError::Late)??;
        let mut driver = JoinSet::new();
        // The next statement reports a failure of the connection.
        driver.spawn(async move { _ = wire.await });
        in_time(async {
            client.batch_execute(SESSION).await?;
            schema::migrate(&mut client).await
        })
        .await?;
        Ok(Connection { client, tenant: self.tenant.clone(), _driver: driver })
    }
}

impl Connection {
    pub fn is_open(&self) -> bool {
        !self.client.is_closed()
    }
}

pub(super) async fn in_time<T>(
    work: impl Future<Output = Result<T, SinkError>>,
) -> Result<T, SinkError> {
    tokio::time::timeout(ANSWER_WITHIN, work).await.unwrap_or(Err(SinkError::Late))
}

fn is_local(host: &Host) -> bool {
    let Host::Tcp(name) = host else { return true };
    name == "localhost" || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

fn trusting(roots: RootCertStore) -> Result<ClientConfig, rustls::Error> {
    let provider = CryptoProvider::get_default().cloned();
    let provider = provider.ok_or_else(|| rustls::Error::General("TLS is not set up".into()))?;
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

fn roots(pem: &str) -> Result<RootCertStore, SinkError> {
    let mut roots = RootCertStore::empty();
    match roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten())
    {
        (0, _) => Err(SinkError::Config("sinks.postgres.ca_file holds no certificate")),
        _ => Ok(roots),
    }
}
