//! The same value in another spelling.
//!
//! A token with one reading is rewritten in place. A date, a phone number or an amount keeps its
//! tokens, and its usual form is remembered beside them as an alias.

use std::borrow::Cow;

use super::address;
use super::token::{Kind, Token, Tokens};

mod date;

const CURRENCIES: [&str; 12] =
    ["usd", "eur", "gbp", "chf", "jpy", "cny", "inr", "cad", "aud", "sek", "nok", "dkk"];

#[inline]
pub(super) fn canonical(token: Token<'_>) -> Cow<'_, str> {
    match (token.kind, token.text.as_bytes()) {
        (Kind::Word, [b'0'..=b'9' | b'-' | b'.', ..]) => {
            number(token.text).unwrap_or(Cow::Borrowed(token.text))
        }
        (Kind::Word | Kind::Mark, _) => Cow::Borrowed(token.text),
        (Kind::Url, _) => Cow::Borrowed(without_scheme(token.text).trim_end_matches('/')),
        (Kind::Iban, _) => Cow::Owned(token.text.split_ascii_whitespace().collect()),
    }
}

/// The scheme stays before a plain name, or any word would vouch for a host of that name.
pub(super) fn without_scheme(url: &str) -> &str {
    let rest = url.strip_prefix("https://").or_else(|| url.strip_prefix("http://"));
    rest.filter(|rest| address::starts_with_host(rest)).unwrap_or(url)
}

/// `1,250.50` as `1250.5`. With a leading zero it is a code and not a number.
fn number(word: &str) -> Option<Cow<'_, str>> {
    if !word.bytes().any(|byte| byte == b'.' || byte == b',') {
        return is_digits(word.trim_start_matches('-')).then_some(Cow::Borrowed(word));
    }
    let (sign, unsigned) = word.split_at(usize::from(word.starts_with('-')));
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, "0"));
    let whole = if whole.is_empty() { "0" } else { whole };
    let padded = whole.len() > 1 && whole.starts_with('0');
    if padded || !is_digits(fraction) || !(is_digits(whole) || is_grouped(whole, ',')) {
        return None;
    }
    let fraction = fraction.trim_end_matches('0');
    let mut plain = String::with_capacity(word.len() + 1);
    plain.push_str(sign);
    plain.extend(whole.split(','));
    if !fraction.is_empty() {
        plain.extend([".", fraction]);
    }
    Some(Cow::Owned(plain))
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_grouped(whole: &str, separator: char) -> bool {
    let mut groups = whole.split(separator);
    groups.next().is_some_and(|first| first.len() <= 3 && is_digits(first))
        && groups.all(|group| group.len() == 3 && is_digits(group))
}

/// Calls `found` with the usual form of whatever starts at `token`, and the tokens after that.
#[inline]
pub(super) fn aliases<'a>(
    token: Token<'a>,
    after: &Tokens<'a>,
    found: &mut impl FnMut(String, Tokens<'a>),
) {
    // Most tokens are words, and of those only a month starts an alias.
    let word = token.text;
    let has_figures = || word.as_bytes().get(3).is_some_and(u8::is_ascii_digit);
    if matches!(word.as_bytes(), [b'a'..=b'z', ..]) && !has_figures() && !date::is_month(word) {
        return;
    }
    if token.kind == Kind::Word {
        date::aliases(word, after, found);
        if let Some(alias) = amount(word).or_else(|| address::hyphenated_iban(word)) {
            found(alias, after.clone());
        }
    }
    if let Some((alias, rest)) = phone(word, after) {
        found(alias, rest);
    }
}

/// `eur250`, `250usd`, and a decimal comma that cannot be a thousands separator: `1.250,50`.
fn amount(word: &str) -> Option<String> {
    if !word.bytes().any(|byte| byte == b',' || byte.is_ascii_lowercase()) {
        return None;
    }
    let without = |code: &&str| word.strip_prefix(code).or_else(|| word.strip_suffix(code));
    let bare = CURRENCIES.iter().find_map(without);
    let figures = bare.unwrap_or(word);
    match figures.split_once(',').filter(|(_, cents)| cents.len() == 2) {
        Some((whole, cents)) if is_digits(whole) || is_grouped(whole, '.') => {
            number(&format!("{}.{cents}", whole.replace('.', ""))).map(Cow::into_owned)
        }
        _ => number(bare?).map(Cow::into_owned),
    }
}

/// `+1 (555) 010-4477`, `(555) 010-4477` and `555-010-4477` without their punctuation.
fn phone<'a>(first: &str, after: &Tokens<'a>) -> Option<(String, Tokens<'a>)> {
    let mut alias = match first.as_bytes() {
        b"+" => String::from("+"),
        b"(" => String::new(),
        [_, _, _, b'-', _, _, _, b'-', _, _, _, _] => {
            let digits = first.replace('-', "");
            return (digits.len() == 10 && is_digits(&digits)).then(|| (digits, after.clone()));
        }
        _ => return None,
    };
    let (mut tokens, mut rest) = (after.clone(), after.clone());
    for _ in 0..10 {
        match tokens.next().map(|token| token.text) {
            Some("(" | ")") => {}
            Some(group) if group.len() <= 20 && group.split('-').all(is_digits) => {
                alias.extend(group.split('-'));
                rest = tokens.clone();
            }
            _ => break,
        }
    }
    let lengths = if first == "+" { 9..=16 } else { 10..=11 };
    lengths.contains(&alias.len()).then_some((alias, rest))
}
