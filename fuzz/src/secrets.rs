//! Credentials: scrubbed out of answers, and sealed in the vault and in recordings.

use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use secrecy::ExposeSecret;

use crate::borrowed::credentials::scrubber;
use crate::borrowed::vault::seal::Seal;
use crate::input::{pieces, split};

/// A secret, then an answer. No usual spelling of the secret comes through, at any split.
pub fn scrub(text: &str) {
    let [secret, answer] = split(text, "\n");
    // A header holds no other characters, and a secret of masks cannot be masked.
    let is_usual = secret.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'*');
    if !(8..200).contains(&secret.len()) || !is_usual {
        return;
    }
    let mut scrubber = scrubber(secret);
    let quoted = serde_json::to_string(secret).unwrap();
    let in_url = utf8_percent_encode(secret, NON_ALPHANUMERIC).to_string();
    for spelling in [secret, &quoted[1..quoted.len() - 1], &in_url, &BASE64_STANDARD.encode(secret)]
    {
        let answer = [answer, spelling, answer].concat();
        let whole = scrubber.whole(answer.as_bytes());
        assert!(whole.len() == answer.len() && !String::from_utf8_lossy(&whole).contains(spelling));
        let mut streamed = Vec::new();
        pieces(answer.as_bytes()).for_each(|piece| streamed.extend(scrubber.push(piece).iter()));
        assert_eq!([streamed, scrubber.finish()].concat(), *whole);
    }
}

/// A value opens under its own label, and nothing that was not sealed opens at all.
pub fn vault(text: &str) {
    static SEAL: LazyLock<Seal> = LazyLock::new(|| Seal::new(b"key"));
    let [label, value] = split(text, "\n");
    let sealed = SEAL.close(label, value).unwrap();
    assert_eq!(SEAL.open(label, &sealed).unwrap().expose_secret(), value);
    assert!(SEAL.open(&format!("{label}."), &sealed).is_err());
    let kept = &sealed[..label.len() % (sealed.len() + 1)];
    for forged in [value.to_owned(), [kept, value].concat()] {
        assert!(forged == sealed || SEAL.open(label, &forged).is_err());
    }
}
