//! One plain-text message, handed to the operator's mail server.

use std::time::{Duration, UNIX_EPOCH};

use chaperone_policy::{Email, SmtpTls};
use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, SinglePart};
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, TlsParameters};
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::ClientId;
use lettre::{Address, Message};
use secrecy::ExposeSecret;
use tokio::time::timeout;

use super::{SendError, innermost};
use crate::Notice;

const SEND_TIME: Duration = Duration::from_secs(20);

pub(super) async fn send(email: &Email, notice: &Notice, source: &str) -> Result<(), SendError> {
    let message = message(email, notice, source);
    let message = message.ok_or(SendError::Unfit("was given an address that is not valid"))?;
    let sent = timeout(SEND_TIME, async {
        let mut server = connect(email, &message).await?;
        let sent = hand_over(&mut server, &message).await;
        // The outcome stands, however the server takes its leave.
        tokio::spawn(timeout(SEND_TIME, async move { server.abort().await }));
        sent
    });
    sent.await.unwrap_or_else(|_| Err(SendError::Unreachable("it did not answer in time".into())))
}

fn message(email: &Email, notice: &Notice, source: &str) -> Option<Message> {
    let from: Address = email.from.0.parse().ok()?;
    let automatic = HeaderName::new_from_ascii_str("Auto-Submitted");
    let mut message = Message::builder()
        .message_id(Some(format!("<{}.{}@{}>", notice.at.0, notice.key(source), from.domain())))
        .from(Mailbox::new(Some("Chaperone".into()), from))
        .subject(notice.headline())
        .date(UNIX_EPOCH + Duration::from_secs(notice.at.seconds()))
        .raw_header(HeaderValue::new(automatic, "auto-generated".into()));
    for to in email.to.iter() {
        message = message.to(Mailbox::new(None, to.0.parse().ok()?));
    }
    message.singlepart(SinglePart::plain(notice.text(source))).ok()
}

async fn connect(email: &Email, message: &Message) -> Result<AsyncSmtpConnection, SendError> {
    let sender = message.envelope().from();
    let hello = sender.map(|from| ClientId::Domain(from.domain().into())).unwrap_or_default();
    let (at_once, later) = match email.tls {
        SmtpTls::None => (None, None),
        SmtpTls::Implicit => (Some(tls_for(&email.host).await?), None),
        SmtpTls::Starttls => (None, Some(tls_for(&email.host).await?)),
    };
    let address = (email.host.as_str(), email.port());
    let server = AsyncSmtpConnection::connect_tokio1(address, None, &hello, at_once, None).await;
    let mut server = server.map_err(at("the connection"))?;
    if let Some(tls) = later {
        if !server.can_starttls() {
            return Err(SendError::Unfit("does not offer STARTTLS"));
        }
        server.starttls(tls, &hello).await.map_err(at("STARTTLS"))?;
    }
    if let Some(login) = &email.login {
        if server.server_info().get_auth_mechanism(DEFAULT_MECHANISMS).is_none() {
            return Err(SendError::Unfit("offers neither AUTH PLAIN nor AUTH LOGIN"));
        }
        let login = Credentials::new(login.username.clone(), login.password.expose_secret().into());
        server.auth(DEFAULT_MECHANISMS, &login).await.map_err(at("the login"))?;
    }
    Ok(server)
}

/// Not on a thread that serves, as it reads the system's root certificates.
async fn tls_for(host: &str) -> Result<TlsParameters, SendError> {
    let host = host.to_owned();
    let made = tokio::task::spawn_blocking(move || TlsParameters::new(host)).await;
    made.map_err(|error| innermost(&error))?.map_err(|error| innermost(&error))
}

/// lettre's own `send` stops at a mailbox that is gone, which would keep the alert from the others.
async fn hand_over(server: &mut AsyncSmtpConnection, message: &Message) -> Result<(), SendError> {
    let envelope = message.envelope();
    let from = Mail::new(envelope.from().cloned(), Vec::new());
    server.command(from).await.map_err(at("MAIL FROM"))?;
    let (mut is_wanted, mut refused) = (false, Ok(()));
    for to in envelope.to() {
        match server.command(Rcpt::new(to.clone(), Vec::new())).await.map_err(at("RCPT TO")) {
            Err(error @ SendError::Smtp { code: 500.., .. }) => refused = Err(error),
            accepted => is_wanted = accepted.map(|_| true)?,
        }
    }
    if is_wanted {
        server.command(Data).await.map_err(at("DATA"))?;
        server.message(&message.formatted()).await.map_err(at("the message"))?;
    }
    refused
}

/// Keeps a reply's code and leaves its text, in which a server may repeat the login.
fn at(step: &'static str) -> impl Fn(lettre::transport::smtp::Error) -> SendError {
    move |error| match error.status() {
        Some(code) => SendError::Smtp { step, code: code.into() },
        // lettre reports a connection that was closed early in this way too, so it is tried again.
        None if error.is_response() || error.is_client() => {
            SendError::Unreachable(format!("its reply to {step} is cut short, or is not SMTP"))
        }
        None => innermost(&error),
    }
}
