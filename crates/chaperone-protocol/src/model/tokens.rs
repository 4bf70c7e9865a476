//! How many tokens a request's input takes.

use std::collections::HashMap;
use std::sync::LazyLock;

use chaperone_call::json::{self, Node};
use parking_lot::Mutex;

use super::Provider;
use super::fields::raw;
use super::texts::{self, Piece};

/// What an image, a recording or a file is taken to cost until the provider says.
const MEDIA_TOKENS: u64 = 2_000;
/// The tokens that open the model's turn.
const OPENING_TOKENS: u64 = 3;
/// English has about four. An estimate that is charged should err high.
pub const BYTES_PER_TOKEN: u64 = 3;
/// Shorter texts are counted faster than they are looked up.
const MIN_CACHED_BYTES: usize = 64;
const MAX_CACHED_TEXTS: usize = 50_000;

/// Each turn of a conversation sends all its messages again.
static COUNTED: LazyLock<Mutex<HashMap<[u8; 32], u64>>> = LazyLock::new(Mutex::default);

/// The size of a request's input, found without a tokenizer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InputSize {
    /// No token is shorter than a byte, so no tokenizer makes more of the text than this.
    pub at_most: u64,
    pub estimate: u64,
}

impl InputSize {
    pub(super) fn of(body: &[u8], root: &Node<'_>) -> Self {
        let mut bytes = 0;
        let fixed = measure(body, root, |text| bytes += text.len() as u64);
        Self { at_most: fixed + bytes, estimate: fixed + bytes.div_ceil(BYTES_PER_TOKEN) }
    }
}

/// Counts with OpenAI's `cl100k_base`, and gives up somewhere above `enough`.
///
/// This blocks, and its first call loads the vocabulary: keep it off the serving threads.
pub fn count_input(provider: Provider, body: &[u8], enough: u64) -> u64 {
    let Ok(root) = json::parse(body) else { return body.len() as u64 };
    let mut counted = 0u64;
    let fixed = measure(body, &root, |text| {
        if let Some(left) = enough.checked_sub(counted) {
            counted = counted.saturating_add(count_cached(text, left));
        }
    });
    // The other providers' vocabularies are not public, and may cut the same text finer.
    let margin = if provider == Provider::OpenAi { 0 } else { counted / 3 };
    fixed.saturating_add(counted).saturating_add(margin)
}

/// Hands each text to `count`, and gives the tokens that the rest takes.
fn measure(body: &[u8], root: &Node<'_>, mut count: impl FnMut(&str)) -> u64 {
    let mut fixed = OPENING_TOKENS;
    texts::visit(root, &mut |piece| match piece {
        Piece::Text(node) => count(node.as_str().unwrap_or_default()),
        Piece::Data(node) | Piece::Definitions(node) => count(raw(body, node)),
        Piece::Sealed(text) => fixed += text.len() as u64 / BYTES_PER_TOKEN,
        Piece::Media => fixed += MEDIA_TOKENS,
        Piece::Structure { tokens } => fixed += tokens,
    });
    fixed
}

fn count_cached(text: &str, enough: u64) -> u64 {
    let key = (text.len() >= MIN_CACHED_BYTES).then(|| *blake3::hash(text.as_bytes()).as_bytes());
    if let Some(tokens) = key.and_then(|key| COUNTED.lock().get(&key).copied()) {
        return tokens;
    }
    let tokenizer = bpe_openai::cl100k_base();
    let limit = usize::try_from(enough).unwrap_or(usize::MAX);
    let Some(tokens) = tokenizer.count_till_limit(&tokenizer.normalize(text), limit) else {
        return enough.saturating_add(1);
    };
    if let Some(key) = key {
        let mut counted = COUNTED.lock();
        if counted.len() >= MAX_CACHED_TEXTS {
            counted.clear();
        }
        counted.insert(key, tokens as u64);
    }
    tokens as u64
}
