//! AES-256-GCM. A sealed value reads `v1.<key's id>.<nonce, ciphertext and tag in base64>`.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use secrecy::{ExposeSecret, SecretBox, SecretString};

use super::VaultError;

const VERSION: &str = "v1";

pub(crate) struct Seal {
    key: SecretBox<[u8; 32]>,
    /// Tells a wrong key from a damaged value.
    id: String,
}

impl Seal {
    pub fn new(material: &[u8]) -> Self {
        let key = blake3::derive_key("chaperone seal 1 key", material);
        let [a, b, c, d, ..] = blake3::derive_key("chaperone seal 1 id", material);
        Self { key: Box::new(key).into(), id: hex::encode([a, b, c, d]) }
    }

    /// The value opens only under the same `label`, so it cannot be moved to another name.
    pub fn close(&self, label: &str, value: &str) -> Result<String, VaultError> {
        let mut nonce = [0; NONCE_LEN];
        rand::fill(&mut nonce);
        let mut bytes = value.as_bytes().to_vec();
        self.cipher()?
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(label),
                &mut bytes,
            )
            .or(Err(VaultError::Damaged))?;
        let digits = URL_SAFE_NO_PAD.encode([nonce.as_slice(), &bytes].concat());
        Ok(format!("{VERSION}.{}.{digits}", self.id))
    }

    pub fn open(&self, label: &str, sealed: &str) -> Result<SecretString, VaultError> {
        let (version, rest) = sealed.split_once('.').ok_or(VaultError::Damaged)?;
        if version != VERSION {
            return Err(VaultError::NewerFormat);
        }
        let (id, digits) = rest.split_once('.').ok_or(VaultError::Damaged)?;
        if id != self.id {
            return Err(VaultError::OtherKey);
        }
        let mut bytes = URL_SAFE_NO_PAD.decode(digits).or(Err(VaultError::Damaged))?;
        let (nonce, rest) = bytes.split_first_chunk_mut().ok_or(VaultError::Damaged)?;
        let value = self
            .cipher()?
            .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(label), rest)
            .or(Err(VaultError::Damaged))?;
        Ok(str::from_utf8(value).or(Err(VaultError::Damaged))?.into())
    }

    fn cipher(&self) -> Result<LessSafeKey, VaultError> {
        let key = UnboundKey::new(&AES_256_GCM, self.key.expose_secret());
        key.map(LessSafeKey::new).or(Err(VaultError::Damaged))
    }
}

#[cfg(test)]
mod tests;
