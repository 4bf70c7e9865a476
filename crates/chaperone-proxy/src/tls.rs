//! Certificates and keys, checked when the config is loaded: Pingora would panic on a bad one.

use std::sync::Arc;

use chaperone_policy::{ListenerTls, Located, PemFile, Problem};
use pingora_core::utils::tls::{CertKey, WrappedX509, parse_x509};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::sign::CertifiedKey;
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;
use x509_parser::extensions::GeneralName;

pub(crate) fn acceptor(tls: &Located<ListenerTls>) -> Result<TlsAcceptor, Problem> {
    let wrong = |error: &dyn std::error::Error| Problem::new(&tls.source, format!("tls: {error}"));
    let provider = provider();
    let verifier = match &tls.client_ca {
        // An agent without a certificate can still sign in with a key.
        Some(file) => {
            WebPkiClientVerifier::builder_with_provider(roots(file)?.into(), provider.clone())
                .allow_unauthenticated()
                .build()
                .map_err(|error| wrong(&error))?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let (chain, key) = identity(&tls.cert, &tls.key)?;
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| {
            builder.with_client_cert_verifier(verifier).with_single_cert(chain, key)
        })
        .map_err(|error| wrong(&error))?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

pub(crate) fn authorities(file: &PemFile) -> Result<Arc<[WrappedX509]>, Problem> {
    roots(file)?;
    Ok(certificates(file)?.iter().map(|der| WrappedX509::new(der.to_vec(), parse_x509)).collect())
}

pub(crate) fn client_identity(cert: &PemFile, key: &PemFile) -> Result<Arc<CertKey>, Problem> {
    let (chain, key) = identity(cert, key)?;
    Ok(Arc::new(CertKey::new(
        chain.iter().map(|der| der.to_vec()).collect(),
        key.secret_der().to_vec(),
    )))
}

/// The subject alternative names of a client's certificate, or its common name if it has none.
pub(crate) fn names(certificate: &CertificateDer<'_>) -> Vec<String> {
    let Ok((_, certificate)) = x509_parser::parse_x509_certificate(certificate) else {
        return Vec::new();
    };
    match certificate.subject_alternative_name() {
        Ok(Some(names)) => (names.value.general_names.iter())
            .filter_map(|name| match name {
                GeneralName::DNSName(name)
                | GeneralName::URI(name)
                | GeneralName::RFC822Name(name) => Some((*name).to_owned()),
                _ => None,
            })
            .collect(),
        Ok(None) => (certificate.subject().iter_common_name())
            .filter_map(|name| name.as_str().ok().map(Into::into))
            .collect(),
        Err(_) => Vec::new(),
    }
}

/// The one that the process has installed, which Pingora uses as well.
#[expect(clippy::expect_used, reason = "the line before installs one")]
fn provider() -> Arc<CryptoProvider> {
    pingora_core::tls::install_default_crypto_provider();
    CryptoProvider::get_default().expect("a provider is installed").clone()
}

fn identity(
    cert: &PemFile,
    key: &PemFile,
) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), Problem> {
    let chain = certificates(cert)?;
    let der = PrivateKeyDer::from_pem_slice(key.text.as_bytes())
        .map_err(|_| problem(key, "holds no unencrypted private key in PEM form"))?;
    CertifiedKey::from_der(chain.clone(), der.clone_key(), &provider()).map_err(|error| {
        problem(key, &format!("is not a usable key for its certificate: {error}"))
    })?;
    Ok((chain, der))
}

fn roots(file: &PemFile) -> Result<RootCertStore, Problem> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(file)? {
        roots
            .add(certificate)
            .map_err(|error| problem(file, &format!("cannot be trusted: {error}")))?;
    }
    Ok(roots)
}

fn certificates(file: &PemFile) -> Result<Vec<CertificateDer<'static>>, Problem> {
    CertificateDer::pem_slice_iter(file.text.as_bytes())
        .map(|der| der.ok().filter(|der| x509_parser::parse_x509_certificate(der).is_ok()))
        .collect::<Option<Vec<_>>>()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| problem(file, "does not hold certificates in PEM form"))
}

fn problem(file: &PemFile, cause: &str) -> Problem {
    Problem::new(&file.path.source, format!("{} {cause}", file.path.display()))
}
