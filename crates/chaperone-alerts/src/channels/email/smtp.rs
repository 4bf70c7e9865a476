//! The little of SMTP that submitting one message takes.

use std::io;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use chaperone_policy::{Email, Login, SmtpTls};
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use rustls_platform_verifier::ConfigVerifierExt;
use secrecy::ExposeSecret;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::SendError;

const MAX_REPLY_BYTES: u64 = 16 << 10;

struct Dialogue<S>(BufReader<S>);

pub(super) async fn submit(email: &Email, message: &str) -> Result<(), SendError> {
    let socket = TcpStream::connect((email.host.as_str(), email.port())).await?;
    let hello = match socket.local_addr()?.ip() {
        address if address.is_ipv6() => format!("EHLO [IPv6:{address}]"),
        address => format!("EHLO [{address}]"),
    };
    match email.tls {
        SmtpTls::None => Dialogue::greeted(socket).await?.hand_over(email, &hello, message).await,
        SmtpTls::Implicit => {
            let secured = secure(&email.host, socket).await?;
            Dialogue::greeted(secured).await?.hand_over(email, &hello, message).await
        }
        SmtpTls::Starttls => {
            let mut plain = Dialogue::greeted(socket).await?;
            plain.ask("EHLO", &hello, 2).await?;
            plain.ask("STARTTLS", "STARTTLS", 2).await?;
            // The buffer is left behind, so nothing sent in the clear passes for a secured reply.
            let secured = secure(&email.host, plain.0.into_inner()).await?;
            Dialogue(BufReader::new(secured)).hand_over(email, &hello, message).await
        }
    }
}

async fn secure(host: &str, socket: TcpStream) -> io::Result<TlsStream<TcpStream>> {
    let config = tokio::task::spawn_blocking(ClientConfig::with_platform_verifier).await?;
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    TlsConnector::from(Arc::new(config.map_err(io::Error::other)?)).connect(name, socket).await
}

impl<S: AsyncRead + AsyncWrite + Unpin> Dialogue<S> {
    async fn greeted(stream: S) -> Result<Self, SendError> {
        let mut dialogue = Self(BufReader::new(stream));
        dialogue.reply("the connection", 2).await?;
        Ok(dialogue)
    }

    async fn hand_over(
        mut self,
        email: &Email,
        hello: &str,
        message: &str,
    ) -> Result<(), SendError> {
        let offers = self.ask("EHLO", hello, 2).await?;
        if let Some(login) = &email.login {
            self.log_in(login, &offers).await?;
        }
        self.ask("MAIL FROM", &format!("MAIL FROM:<{}>", email.from.0), 2).await?;
        // A mailbox that is gone must not keep the alert from the others.
        let (mut is_wanted, mut refused) = (false, Ok(()));
        for to in email.to.iter() {
            match self.ask("RCPT TO", &format!("RCPT TO:<{}>", to.0), 2).await {
                Err(error @ SendError::Smtp { code: 500.., .. }) => refused = Err(error),
                accepted => is_wanted = accepted.map(|_| true)?,
            }
        }
        if is_wanted {
            self.ask("DATA", "DATA", 3).await?;
            self.ask("the message", &format!("{message}\r\n."), 2).await?;
        }
        _ = self.say("QUIT").await;
        refused
    }

    async fn log_in(&mut self, login: &Login, offers: &[String]) -> Result<(), SendError> {
        let mechanisms = offers.iter().filter_map(|offer| offer.strip_prefix("AUTH "));
        let mechanisms: Vec<_> = mechanisms.flat_map(str::split_whitespace).collect();
        let (name, password) = (&login.username, login.password.expose_secret());
        let last = if mechanisms.contains(&"PLAIN") {
            format!("AUTH PLAIN {}", BASE64_STANDARD.encode(format!("\0{name}\0{password}")))
        } else if mechanisms.contains(&"LOGIN") {
            self.ask("the login", "AUTH LOGIN", 3).await?;
            self.ask("the login", &BASE64_STANDARD.encode(name), 3).await?;
            BASE64_STANDARD.encode(password)
        } else {
            return Err(SendError::Unfit("offers neither AUTH PLAIN nor AUTH LOGIN"));
        };
        self.ask("the login", &last, 2).await.map(drop)
    }

    /// `class` is the first digit of the reply that lets the dialogue go on.
    async fn ask(
        &mut self,
        step: &'static str,
        line: &str,
        class: u16,
    ) -> Result<Vec<String>, SendError> {
        self.say(line).await?;
        self.reply(step, class).await
    }

    async fn say(&mut self, line: &str) -> io::Result<()> {
        self.0.write_all([line, "\r\n"].concat().as_bytes()).await?;
        self.0.flush().await
    }

    /// The text of each line, in capitals.
    async fn reply(&mut self, step: &'static str, class: u16) -> Result<Vec<String>, SendError> {
        let (mut reader, mut texts) = ((&mut self.0).take(MAX_REPLY_BYTES), Vec::new());
        loop {
            let mut line = Vec::new();
            reader.read_until(b'\n', &mut line).await?;
            if !line.ends_with(b"\n") {
                return Err(SendError::Unreachable("its reply is cut short, or too long".into()));
            }
            let line = String::from_utf8_lossy(&line).to_ascii_uppercase();
            let code = line.get(..3).and_then(|code| code.parse::<u16>().ok());
            let code = code.ok_or(SendError::Unfit("does not speak SMTP"))?;
            texts.push(line.get(4..).unwrap_or_default().trim().to_owned());
            match line.get(3..4) {
                Some("-") => {}
                _ if code / 100 == class => return Ok(texts),
                _ => return Err(SendError::Smtp { step, code }),
            }
        }
    }
}

#[cfg(test)]
mod tests;
