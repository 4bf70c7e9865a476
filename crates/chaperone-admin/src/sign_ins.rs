//! A browser's way in: a code that works once, exchanged for a token that this process remembers.
//! So no lasting token ever stands in a link or in a browser's storage.

use std::collections::VecDeque;
use std::time::Duration;

use chaperone_call::Timestamp;
use chaperone_policy::{KeyHash, key_hash};
use parking_lot::Mutex;

const CODE_LIFETIME: Duration = Duration::from_secs(10 * 60);
const TOKEN_LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// For each lasting token, so that one operator cannot sign the others out.
const MAX_EACH: usize = 64;

#[derive(Default)]
pub(crate) struct SignIns {
    codes: Mutex<Secrets>,
    tokens: Mutex<Secrets>,
}

#[derive(Clone, Debug)]
pub(crate) struct SignIn {
    pub name: String,
    /// Of the lasting token that asked for the code.
    pub parent: KeyHash,
    pub expires_at: Timestamp,
}

/// By their hashes, oldest first.
#[derive(Default)]
struct Secrets(VecDeque<(KeyHash, SignIn)>);

impl SignIns {
    pub fn new_code(&self, name: String, parent: KeyHash, now: Timestamp) -> (String, Timestamp) {
        let expires_at = now.plus(CODE_LIFETIME);
        (self.codes.lock().add(SignIn { name, parent, expires_at }, now), expires_at)
    }

    pub fn exchange(&self, code: &str, now: Timestamp) -> Option<(String, SignIn)> {
        let found = self.codes.lock().take(&key_hash(code)).filter(|code| now < code.expires_at)?;
        let sign_in = SignIn { expires_at: now.plus(TOKEN_LIFETIME), ..found };
        Some((self.tokens.lock().add(sign_in.clone(), now), sign_in))
    }

    pub fn find(&self, token: &KeyHash, now: Timestamp) -> Option<SignIn> {
        let tokens = self.tokens.lock();
        let (_, sign_in) = tokens.0.iter().find(|(own, _)| own == token)?;
        (now < sign_in.expires_at).then(|| sign_in.clone())
    }

    pub fn end(&self, token: &KeyHash) -> bool {
        self.tokens.lock().take(token).is_some()
    }
}

impl Secrets {
    fn add(&mut self, sign_in: SignIn, now: Timestamp) -> String {
        self.0.retain(|(_, other)| now < other.expires_at);
        let siblings = self.0.iter().rev().filter(|(_, other)| other.parent == sign_in.parent);
        if let Some(oldest) = siblings.map(|(hash, _)| *hash).nth(MAX_EACH - 1) {
            self.take(&oldest);
        }
        let secret = hex::encode(rand::random::<[u8; 20]>());
        self.0.push_back((key_hash(&secret), sign_in));
        secret
    }

    fn take(&mut self, hash: &KeyHash) -> Option<SignIn> {
        let place = self.0.iter().position(|(own, _)| own == hash)?;
        self.0.remove(place).map(|(_, sign_in)| sign_in)
    }
}

#[cfg(test)]
mod tests;
