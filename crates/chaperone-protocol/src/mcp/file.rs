//! The text in a file that a server sends in base64.

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};
use chaperone_call::json::Node;

use crate::rest::Charset;

/// The content of a `blob`, an image or a sound. Its bytes say what it is, whatever its type claims.
pub enum File {
    Text(Charset, String),
    /// Empty if it is not base64.
    Binary(Vec<u8>),
}

impl File {
    pub fn blob(node: &Node<'_>) -> Self {
        let bytes = decode(node);
        match Charset::read(&bytes).filter(|_| !bytes.is_empty() || node.as_str() == Some("")) {
            Some((charset, text)) => Self::Text(charset, text.into()),
            None => Self::Binary(bytes),
        }
    }

    /// An SVG is text. Nearly any bytes are Latin-1, so here they do not count as such.
    pub fn media(node: &Node<'_>) -> Self {
        match Self::blob(node) {
            Self::Text(Charset::Latin1, text) => Self::Binary(Charset::Latin1.write(&text)),
            file => file,
        }
    }

    /// What takes the place of a file whose text was edited.
    pub fn encode(charset: Charset, text: &str) -> String {
        BASE64_STANDARD.encode(charset.write(text))
    }
}

/// As lenient as clients are: either alphabet, with or without padding and line breaks.
fn decode(node: &Node<'_>) -> Vec<u8> {
    let written = node.as_str().unwrap_or_default().trim_end_matches(['=', '\r', '\n']);
    BASE64_STANDARD_NO_PAD.decode(written).unwrap_or_else(|_| {
        let plain = written.replace(['\r', '\n'], "").replace('-', "+").replace('_', "/");
        BASE64_STANDARD_NO_PAD.decode(plain).unwrap_or_default()
    })
}

#[cfg(test)]
mod tests;
