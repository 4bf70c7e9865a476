//! Names that cannot be guessed.

/// `prefix`, then `N` random bytes in hex.
pub(crate) fn random<const N: usize>(prefix: &str) -> String {
    let mut bytes = [0; N];
    rand::fill(&mut bytes);
    prefix.to_owned() + &hex::encode(bytes)
}

/// An agent's text as it is if it is a plain id, and otherwise a stand-in that gives nothing away.
pub(crate) fn plain_or_hashed(text: &str) -> String {
    if chaperone_call::is_plain_id(text) && !text.starts_with(chaperone_call::KEY_PREFIX) {
        return text.into();
    }
    hashed(text)
}

/// No plain id holds a `~`, so no agent can pick the stand-in of another text.
pub(crate) fn hashed(text: &str) -> String {
    format!("~{:.32}", blake3::hash(text.as_bytes()).to_hex().as_str())
}
