//! The ways in which a backend may write a secret, and how to tell one at a place in a text.

use base64::Engine as _;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE_NO_PAD};

/// Anything shorter turns up in honest answers.
const MIN_SECRET_BYTES: usize = 8;
/// As many as stand before a character that was escaped twice, in JSON within JSON.
const MAX_BACKSLASHES: usize = 3;

pub(super) struct Spellings {
    /// Each is matched as it stands, and with any of its bytes escaped.
    forms: Vec<Vec<u8>>,
    /// The bytes that some form has in its first and second place. They rule out most places.
    opening: [[bool; 256]; 2],
}

/// What stands at the start of a text. A greater one takes precedence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sighting {
    Nothing,
    /// A secret, of this many bytes.
    Whole(usize),
    /// The text ends too soon to tell.
    Begun,
}

impl Spellings {
    pub fn of<'a>(prefix: &str, secrets: impl IntoIterator<Item = &'a str>) -> Self {
        let bare = secrets.into_iter().flat_map(|secret| bare_secrets(prefix, secret));
        let mut forms: Vec<_> = bare.flat_map(|secret| forms(&secret)).collect();
        forms.sort_unstable();
        forms.dedup();
        let opening = [0, 1].map(|at| {
            let stands_at = |byte| forms.iter().any(|form| form.get(at) == Some(&byte));
            std::array::from_fn(|byte| u8::try_from(byte).is_ok_and(stands_at))
        });
        Self { forms, opening }
    }

    /// The first place in `text` at which a secret might start.
    pub fn next_candidate(&self, text: &[u8]) -> Option<usize> {
        let [first, second] = &self.opening;
        let has = |seen: &[bool; 256], byte: u8| seen.get(usize::from(byte)) == Some(&true);
        let escapes = |byte: u8| matches!(byte, b'\\' | b'%');
        let goes_on = |byte: &u8| has(second, *byte) || escapes(*byte) || *byte == b'+';
        text.iter().enumerate().position(|(at, byte)| {
            escapes(*byte) || (has(first, *byte) && text.get(at + 1).is_none_or(goes_on))
        })
    }

    /// `more` says whether the text may go on.
    pub fn at_start_of(&self, text: &[u8], more: bool) -> Sighting {
        let each =
            self.forms.iter().flat_map(|form| [plain(form, text), escaped(form, text, more)]);
        each.filter(|seen| more || *seen != Sighting::Begun).max().unwrap_or(Sighting::Nothing)
    }
}

/// The secret without a scheme such as `Bearer`, and what a Basic credential holds.
fn bare_secrets(prefix: &str, secret: &str) -> Vec<Vec<u8>> {
    let whole = [prefix, secret].concat();
    let token = match secret.split_once(' ') {
        Some((scheme, token)) if prefix.is_empty() && is_scheme(scheme) => token.trim_start(),
        _ => secret,
    };
    let mut found = vec![if token.len() < MIN_SECRET_BYTES { &whole } else { token }.into()];
    if whole.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("basic "))
        && let Ok(pair) = STANDARD.decode(token)
    {
        // Where there is no password, the user's name is the key.
        let mut parts = pair.splitn(2, |byte| *byte == b':').filter(|part| !part.is_empty());
        let user = parts.next();
        found.extend(parts.next().or(user).map(Vec::from));
        found.push(pair);
    }
    found.retain(|secret: &Vec<u8>| secret.len() >= MIN_SECRET_BYTES);
    found
}

fn is_scheme(word: &str) -> bool {
    word.len() <= 20 && word.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'-')
}

fn forms(secret: &[u8]) -> Vec<Vec<u8>> {
    // A backslash of the secret's own cannot be told from one that escapes.
    let in_json = |text: &[u8]| -> Vec<u8> {
        let escape = |byte: &u8| matches!(byte, b'\\' | b'"').then_some(b'\\');
        text.iter().flat_map(|byte| escape(byte).into_iter().chain([*byte])).collect()
    };
    let mut forms = vec![secret.to_vec(), in_json(secret), in_json(&in_json(secret))];
    // UTF-16 has a zero between any two of its bytes, in either byte order.
    forms.push(secret.iter().flat_map(|byte| [0, *byte]).skip(1).collect());
    // Within a longer text, its base64 depends on its offset. The digits that it shares with its
    // neighbours are left out.
    for offset in 0..3_usize {
        let shifted = [&vec![0; offset], secret].concat();
        let own = (offset * 8).div_ceil(6)..shifted.len() * 8 / 6;
        for digits in [STANDARD_NO_PAD.encode(&shifted), URL_SAFE_NO_PAD.encode(&shifted)] {
            forms.extend(digits.as_bytes().get(own.clone()).map(Vec::from));
        }
    }
    forms
}

fn plain(form: &[u8], text: &[u8]) -> Sighting {
    match (text.starts_with(form), form.starts_with(text)) {
        (true, _) => Sighting::Whole(form.len()),
        (_, true) => Sighting::Begun,
        _ => Sighting::Nothing,
    }
}

/// Encoders differ in which characters they escape, so each may come either way.
fn escaped(form: &[u8], text: &[u8], more: bool) -> Sighting {
    let mut length = 0;
    for wanted in form {
        let rest = text.get(length..).unwrap_or_default();
        length += match (escape_of(*wanted, rest), rest.first()) {
            (Sighting::Whole(bytes), _) => bytes,
            (Sighting::Begun, _) if more => return Sighting::Begun,
            (_, Some(byte)) if byte == wanted || (*byte, *wanted) == (b'+', b' ') => 1,
            _ => return Sighting::Nothing,
        };
    }
    Sighting::Whole(length)
}

/// Whether `text` starts with `wanted` as `%2F`, `%252F`, `\/` or `\u002f` would write a slash.
fn escape_of(wanted: u8, text: &[u8]) -> Sighting {
    let digits = || [wanted >> 4, wanted & 15].map(|n| n + if n < 10 { b'0' } else { b'a' - 10 });
    let after = |lead: usize, expected: &[u8]| {
        let mut pairs = text.iter().skip(lead).zip(expected);
        match pairs.all(|(byte, expected)| byte.eq_ignore_ascii_case(expected)) {
            false => Sighting::Nothing,
            true if text.len() < lead + expected.len() => Sighting::Begun,
            true => Sighting::Whole(lead + expected.len()),
        }
    };
    match text.first() {
        None => Sighting::Begun,
        Some(b'%') => {
            let [high, low] = digits();
            let twice =
                if wanted == b'%' { Sighting::Nothing } else { after(1, &[b'2', b'5', high, low]) };
            after(1, &[high, low]).max(twice)
        }
        Some(b'\\') => {
            let [high, low] = digits();
            let lead = text.iter().take(MAX_BACKSLASHES).take_while(|byte| **byte == b'\\').count();
            let short = if wanted == b'/' { after(lead, b"/") } else { Sighting::Nothing };
            after(lead, &[b'u', b'0', b'0', high, low]).max(short)
        }
        Some(_) => Sighting::Nothing,
    }
}
