//! The small value types of `proxy.yaml`.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use ipnet::IpNet;
use secrecy::SecretString;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use url::Url;

/// The format version of a config or policy file. There is one so far.
#[derive(Debug, Default)]
pub(crate) struct Version;

/// A file read for its version alone.
#[derive(Deserialize)]
pub(crate) struct Versioned {
    #[serde(default, rename = "version")]
    _version: Version,
}

impl FromStr for Version {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse::<u64>() {
            Ok(1) => Ok(Self),
            Ok(2..) => Err("this build reads version 1; upgrade Chaperone"),
            _ => Err("expected 1"),
        }
    }
}

/// One IP address, or a range such as `10.0.0.0/8`.
#[derive(Clone, Copy, Debug)]
pub struct Network(IpNet);

impl Network {
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map(Self).map_err(|_| {
            format!("`{text}` is not an IP address or range; write it like 10.0.0.0/8")
        })
    }
}

crate::units::deserialize_from_text!(Version, Network);

pub(super) fn listen_address<'de, D: Deserializer<'de>>(text: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(text)?;
    text.trim().replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
        D::Error::custom(format!("`{text}` is not an address; write it like 127.0.0.1:8002"))
    })
}

/// The error leaves the URL out, as it may hold a password.
pub(super) fn web_url<'de, D: Deserializer<'de>>(text: D) -> Result<Url, D::Error> {
    Url::parse(String::deserialize(text)?.trim())
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or_else(|| D::Error::custom("expected a URL that starts with http:// or https://"))
}

pub(super) fn some_web_url<'de, D: Deserializer<'de>>(text: D) -> Result<Option<Url>, D::Error> {
    web_url(text).map(Some)
}

/// A key is used as it is, with no slow hash, so it must be too long to guess.
pub(super) fn long_key<'de, D: Deserializer<'de>>(
    text: D,
) -> Result<Option<SecretString>, D::Error> {
    match crate::yaml::unless_empty::<_, String>(text)? {
        Some(key) if key.len() < 32 => Err(D::Error::custom(
            "expected at least 32 random characters, as `openssl rand -hex 32` gives",
        )),
        key => Ok(key.map(Into::into)),
    }
}
