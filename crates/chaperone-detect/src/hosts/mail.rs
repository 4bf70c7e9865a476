//! E-mail addresses and `mailto:` links, in the spellings that every mailer reads alike.

use percent_encoding::percent_decode_str;
use url::Host;

use super::{HostPattern, host, items, listed};

/// The domain of `jo@example.com` or `Jo Doe <jo@example.com>`.
pub(super) fn domain(mailbox: &str) -> Option<Host> {
    let address = match mailbox.strip_suffix('>') {
        Some(named) => named.split_once('<').filter(|(name, _)| plain_name(name.trim()))?.1,
        None => mailbox,
    };
    let (local, domain) = address.split_once('@')?;
    // Left out: % and ! route mail onward, quotes hide an @, and / ? # end a URL's host.
    let plain = local.chars().all(|c| c.is_alphanumeric() || ".-_+='&".contains(c));
    host(domain).filter(|_| plain && !local.is_empty())
}

fn plain_name(name: &str) -> bool {
    let quoted = name.strip_prefix('"').and_then(|name| name.strip_suffix('"'));
    let marks = if quoted.is_some() { " .-_'’&,()" } else { " .-_'’&" };
    quoted.unwrap_or(name).chars().all(|c| c.is_alphanumeric() || marks.contains(c))
}

/// Judges what follows `mailto:`, with the recipients that its query adds.
pub(super) fn link_allowed(link: &str, hosts: &[HostPattern]) -> bool {
    let recipients_allowed = |encoded: &str| {
        let list = percent_decode_str(encoded).decode_utf8_lossy();
        !list.contains(char::is_control)
            && items(&list).all(|to| domain(to.trim()).is_some_and(|to| listed(&to, None, hosts)))
    };
    let (to, query) = link.split_once('?').unwrap_or((link, ""));
    let mut fields = query.split('&').filter(|field| !field.is_empty());
    recipients_allowed(to)
        && fields.all(|field| {
            let (name, value) = field.split_once('=').unwrap_or((field, ""));
            // A reader of lists or of `;` as a separator would find another address here.
            let prose = !(value.contains([',', ';', ' ']) && value.contains(['@', '/']));
            match name.to_ascii_lowercase().as_str() {
                "to" | "cc" | "bcc" => recipients_allowed(value),
                "subject" => prose && !percent_decode_str(value).any(|b| b.is_ascii_control()),
                "body" => prose,
                _ => false,
            }
        })
}
