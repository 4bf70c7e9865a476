//! A list of hosts that no text may name, in a URL, in an address or bare.

use foldhash::HashSet;
use percent_encoding::percent_decode_str;
use url::Host;

/// The longest name that DNS allows.
const MAX_HOST_BYTES: usize = 253;

/// Each entry stands for its subdomains too.
#[derive(Debug, Default)]
pub struct BlockedHosts(HashSet<String>);

impl BlockedHosts {
    /// One host a line, with `#` for comments. A line of a hosts file, `0.0.0.0 name`, will do.
    /// The error is the number of a line that holds no host.
    pub fn parse(list: &str) -> Result<Self, usize> {
        let mut hosts = HashSet::default();
        for (number, line) in (1_usize..).zip(list.lines()) {
            let words = line.split('#').next().unwrap_or_default().split_whitespace();
            let is_mapping = words.clone().nth(1).is_some();
            if is_mapping && !words.clone().take(1).all(|ip| ip.parse::<std::net::IpAddr>().is_ok())
            {
                return Err(number);
            }
            for name in words.skip(is_mapping.into()) {
                let host = canonical(name.trim_start_matches("*."));
                hosts.insert(host.or_else(|| canonical(&format!("[{name}]"))).ok_or(number)?);
            }
        }
        Ok(Self(hosts))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The entry that a text names, under any spelling that a URL parser would accept.
    pub fn named_in(&self, text: &str) -> Option<&str> {
        let decoded = percent_decode_str(text).decode_utf8_lossy();
        // URL parsers drop these wherever they stand.
        let joined = || decoded.replace(['\t', '\r', '\n'], "");
        self.in_text(&decoded).or_else(|| self.in_text(&joined()))
    }

    fn in_text(&self, text: &str) -> Option<&str> {
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let plain = text.split(|c| !in_name(c)).filter(|word| word.contains('.'));
        let words = text.split(|c: char| c.is_whitespace() || c.is_ascii() && !in_name(c));
        let wide = words.filter(|word| !word.is_ascii());
        // Only here can a host be a single label, one number, or an IPv6 address.
        let in_urls = text.split("//").skip(1).filter_map(|rest| {
            let authority = rest.split(['/', '\\', '?', '#', ' ', '"', ')']).next()?;
            let address = authority.rsplit('@').next()?;
            address.find(']').map_or(address.split(':').next(), |end| address.get(..=end))
        });
        plain.chain(wide).chain(in_urls).find_map(|name| self.entry_for(name))
    }

    fn entry_for(&self, name: &str) -> Option<&str> {
        // Escapes and marks that IDNA drops can make a name longer than the host that it means.
        let end = name.ceil_char_boundary(name.len().saturating_sub(16 * MAX_HOST_BYTES));
        let name = name.get(end..)?;
        let host = canonical(name).unwrap_or_else(|| name.to_ascii_lowercase());
        let dots = host.rmatch_indices('.').map(|(at, _)| at + 1).chain([0]);
        let mut parents = dots.take_while(|at| host.len() - at <= MAX_HOST_BYTES);
        parents.find_map(|at| self.0.get(host.get(at..)?)).map(String::as_str)
    }
}

fn canonical(name: &str) -> Option<String> {
    Some(Host::parse(name).ok()?.to_string().trim_matches('.').to_owned())
}

#[cfg(test)]
mod tests;
