//! What is well-formed, and so surely a mistake that it is an error.

use std::net::SocketAddr;

use crate::yaml::Node;
use crate::{Problem, Settings};

/// Any entry that is not one of the three words is a glob, so a misspelt word would pass as one.
pub(crate) fn check_origin(entry: &str) -> Result<(), String> {
    let entry = entry.trim();
    let is_close = |(word, slips): &(&str, usize)| {
        entry.bytes().all(|byte| byte.is_ascii_alphabetic())
            && entry != *word
            && strsim::osa_distance(&entry.to_lowercase(), word) <= *slips
    };
    match [("user", 1), ("backend", 2), ("model", 1)].into_iter().find(is_close) {
        Some((word, _)) => Err(format!(
            "`{entry}` is not an origin; did you mean `{word}`? To vouch for this very value, \
             write \"{{{entry}}}\""
        )),
        None => Ok(()),
    }
}

pub(crate) fn check_ports(settings: &Settings, root: &Node) -> Result<(), Problem> {
    let admin = settings.admin.listen;
    if !overlap(settings.listen, admin) {
        return Ok(());
    }
    let written = root.get("admin").and_then(|admin| admin.get("listen")).or(root.get("listen"));
    let cause = format!("`listen` and `admin.listen` both take port {}; change one", admin.port());
    Err(Problem::new(&written.unwrap_or(root).source, cause))
}

fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    // `[::]` takes the IPv4 addresses too.
    let takes = |all: SocketAddr, one: SocketAddr| {
        all.ip().is_unspecified() && (all.is_ipv6() || one.is_ipv4())
    };
    a.port() != 0 && a.port() == b.port() && (a.ip() == b.ip() || takes(a, b) || takes(b, a))
}
