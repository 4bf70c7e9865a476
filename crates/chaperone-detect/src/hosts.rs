//! The `hosts` guard: whether a URL, a host or an e-mail address leads only to listed hosts.
//!
//! URL and mail parsers differ at the edges, and attacks live there. So this accepts only the
//! spellings that they all read alike.

mod blocked;
mod mail;

use std::fmt;
use std::str::FromStr;

use url::Host;

pub use blocked::BlockedHosts;

const MAX_BYTES: usize = 16 * 1024;

/// `example.com`, `*.example.com` (any depth below it, but not itself) or an IP address.
/// Without a port, any port matches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostPattern {
    host: Host,
    subdomains: bool,
    port: Option<u16>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{0}` is not a host; write it like example.com, *.example.com or 10.0.0.7:8443")]
pub struct HostPatternError(String);

/// Whether `value`, or each item if it is a list, leads to one of `hosts`.
pub fn allows(value: &str, hosts: &[HostPattern]) -> bool {
    let odd = |c: char| c.is_control() || c == '\\' || c.is_whitespace() && c != ' ';
    if value.len() > MAX_BYTES || value.contains(odd) {
        return false;
    }
    if let Some(link) = value.get(..7).filter(|scheme| scheme.eq_ignore_ascii_case("mailto:")) {
        return value.strip_prefix(link).is_some_and(|rest| mail::link_allowed(rest, hosts));
    }
    let mut in_path = false;
    items(value).all(|item| {
        if in_path && continues_path(item) {
            return true;
        }
        let item = item.trim();
        in_path = item.split_once("://").is_some_and(|(_, rest)| rest.contains(['/', '?']));
        destination(item).is_some_and(|(host, port)| listed(&host, port, hosts))
    })
}

/// Splits at commas and semicolons, but not within the quoted name of `"Doe, Jo" <jo@example.com>`.
fn items(list: &str) -> impl Iterator<Item = &str> {
    let (mut quoted, mut at_start) = (false, true);
    list.split(move |c| {
        quoted = if quoted { c != '"' } else { at_start && c == '"' };
        let splits = !quoted && matches!(c, ',' | ';');
        at_start = splits || at_start && c == ' ';
        splits
    })
}

/// Whether what follows a comma in a URL, as in `?ids=1,2`, could not be an address of its own.
fn continues_path(item: &str) -> bool {
    let head = item.split(['/', '?', '#', '&', '=']).next().unwrap_or(item);
    let number = head.trim_end_matches(|c: char| c.is_ascii_alphabetic()).parse::<f32>().is_ok();
    let word = !head.contains(['.', ':', '[', '%']) && head.is_ascii();
    (number || word) && !item.contains([' ', '@', '"']) && !item.contains("//")
}

fn destination(item: &str) -> Option<(Host, Option<u16>)> {
    let Some((scheme, rest)) = item.split_once("://") else {
        return if item.contains('@') {
            Some((mail::domain(item)?, None))
        } else {
            host_and_port(authority(item)?)
        };
    };
    let default_port = match scheme.to_ascii_lowercase().as_str() {
        "http" | "ws" => 80,
        "https" | "wss" => 443,
        _ => return None,
    };
    let authority = authority(rest)?;
    let (user, address) = authority.split_once('@').unwrap_or(("", authority));
    if !user.chars().all(|c| c.is_ascii_alphanumeric() || "-._~:".contains(c)) {
        return None;
    }
    let (host, port) = host_and_port(address)?;
    Some((host, port.or(Some(default_port))))
}

/// What stands before the path. A space could start a second address.
fn authority(url: &str) -> Option<&str> {
    let mut parts = url.split(['/', '?', '#']);
    let authority = parts.next()?;
    // Some parsers look for the @ first, and only then for the fragment.
    let late_user = url.split('/').next()?.get(authority.len()..)?;
    let confusing = late_user.starts_with('#') && late_user.contains('@');
    (!url.contains([' ', '<', '>']) && !confusing).then_some(authority)
}

fn host_and_port(address: &str) -> Option<(Host, Option<u16>)> {
    match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => {
            Some((host(name)?, Some(port.parse().ok()?)))
        }
        Some(_) => None,
        None => Some((host(address)?, None)),
    }
}

fn host(name: &str) -> Option<Host> {
    // The two editions of IDNA map these letters to different domains.
    if name.contains(['%', 'ß', 'ẞ', 'ς', '\u{200c}', '\u{200d}']) {
        return None;
    }
    let name = name.strip_suffix('.').unwrap_or(name);
    let host = Host::parse(name).ok()?;
    let plain = match &host {
        Host::Domain(domain) => domain.split('.').all(|label| {
            !label.is_empty()
                && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        }),
        // 010.0.0.1 is octal to some and decimal to others, and 2130706433 a name to some.
        Host::Ipv4(address) => address.to_string() == name,
        Host::Ipv6(_) => true,
    };
    plain.then_some(host)
}

fn listed(host: &Host, port: Option<u16>, hosts: &[HostPattern]) -> bool {
    hosts.iter().any(|pattern| {
        let same_host = match (&pattern.host, host) {
            (Host::Domain(parent), Host::Domain(name)) if pattern.subdomains => {
                name.strip_suffix(parent.as_str()).is_some_and(|below| below.ends_with('.'))
            }
            (own, other) => own == other,
        };
        same_host && (pattern.port.is_none() || pattern.port == port)
    })
}

impl FromStr for HostPattern {
    type Err = HostPatternError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parent = text.strip_prefix("*.");
        let subdomains = parent.is_some();
        let bare_ipv6 = text.parse().ok().map(|address| (Host::Ipv6(address), None));
        bare_ipv6
            .or_else(|| host_and_port(parent.unwrap_or(text)))
            .filter(|(host, _)| !subdomains || matches!(host, Host::Domain(_)))
            .map(|(host, port)| Self { host, subdomains, port })
            .ok_or_else(|| HostPatternError(text.into()))
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.subdomains { "*." } else { "" }, self.host)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

#[cfg(test)]
mod tests;
