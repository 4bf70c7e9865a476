//! Which tokens are addresses: URLs, e-mail addresses and IBANs.

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

use super::token::{Kind, Token};

const IBAN_LENGTH: RangeInclusive<usize> = 15..=34;

/// With every ending of two letters, these make a bare name such as `example.shop` a host.
const ENDINGS: &str = "academy agency app asia bank bid biz blog business buzz cafe capital care \
    cash center cfd chat click cloud club com company cyou dev digital download edu email example \
    expert finance fun fyi global gov guru help icu info ink int internal invalid life link live \
    loan local lol ltd market media mil mobi money monster net network news ninja one onion online \
    org page pro pub quest rest rocks sbs security services shop site social solutions space store \
    studio support systems team tech test today tools top trade travel vip website wiki win work \
    works world xxx xyz zone рф";

/// A bare name that ends in one of these is far more often a file than a host.
const FILE_ENDINGS: &str = "cs db gz hs js kt md mk ml ps py rb rs sh so ts xz";

pub(super) fn is_address(token: Token<'_>) -> bool {
    match token.kind {
        Kind::Mark => false,
        Kind::Iban => true,
        Kind::Url if token.text.contains("://") => true,
        Kind::Url if token.text.split_once('/').is_some_and(|(host, _)| !is_file(host)) => true,
        Kind::Url | Kind::Word if token.text.contains('.') => {
            let mut names = token.text.split(|c: char| c.is_ascii() && !is_in_host(c));
            is_email(token.text) || names.any(is_bare_host)
        }
        Kind::Url | Kind::Word => holds_iban(token.text),
    }
}

/// Whether the text, up to any port or path, is a dotted name or an IPv4 address.
pub(super) fn starts_with_host(text: &str) -> bool {
    let host = text.split(['/', ':', '?', '#']).next().unwrap_or_default();
    let named = host.rsplit_once('.').is_some_and(|(name, ending)| {
        let lettered = ending.starts_with("xn--") || ending.chars().all(char::is_alphabetic);
        !name.is_empty() && ending.len() >= 2 && lettered
    });
    (named && !host.contains('@')) || host.parse::<Ipv4Addr>().is_ok()
}

fn is_in_host(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '.' || c == '-'
}

fn is_email(word: &str) -> bool {
    word.rsplit_once('@').is_some_and(|(_, host)| starts_with_host(host))
}

fn is_file(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, ending)| is_listed(FILE_ENDINGS, ending))
        && !name.starts_with("www.")
}

fn is_bare_host(name: &str) -> bool {
    let name = name.trim_matches('.');
    let Some((_, last)) = name.rsplit_once('.') else { return is_iban(name) };
    let ending = last.split('-').next().unwrap_or_default();
    let country = ending.len() == 2 && ending.bytes().all(|byte| byte.is_ascii_lowercase());
    name.starts_with("www.")
        || (country && !is_listed(FILE_ENDINGS, ending))
        || (ending.starts_with(char::is_alphabetic) && is_listed(ENDINGS, ending))
        // A sentence may follow without a space.
        || name.split('.').skip(1).any(|label| matches!(label, "com" | "net" | "org"))
        || name.split('.').any(is_iban)
        || name.parse::<Ipv4Addr>().is_ok()
}

fn is_listed(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

fn holds_iban(word: &str) -> bool {
    word.len() >= *IBAN_LENGTH.start()
        && (hyphenated_iban(word).is_some()
            || word.split(|c: char| !c.is_ascii_alphanumeric()).any(is_iban))
}

/// By its shape alone: a wrong check digit must not hide an account from the rules.
pub(super) fn is_iban(word: &str) -> bool {
    let is_digest = || word.len() == 32 && word.bytes().all(|byte| byte.is_ascii_hexdigit());
    opens_iban(word)
        && IBAN_LENGTH.contains(&word.len())
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
        && word.bytes().filter(u8::is_ascii_digit).count() >= 8
        && !is_digest()
}

#[inline]
fn opens_iban(word: &str) -> bool {
    matches!(word.as_bytes(), [b'a'..=b'z', b'a'..=b'z', b'0'..=b'9', b'0'..=b'9', ..])
}

/// `gb29-nwbk-6016-...` without its hyphens.
pub(super) fn hyphenated_iban(word: &str) -> Option<String> {
    let grouped = opens_iban(word) && word.split('-').all(|group| group.len() <= 4);
    grouped.then(|| word.replace('-', "")).filter(|iban| is_iban(iban))
}

/// The length of an IBAN whose first group is `word` and whose other groups start `after`.
#[inline]
pub(super) fn grouped_iban(word: &str, after: &str) -> Option<usize> {
    if !opens_iban(word) || word.len() >= *IBAN_LENGTH.start() {
        return None;
    }
    iban_groups(word, after).map(|length| word.len() + length)
}

/// Words and amounts can look like one more group. The check digits say where the IBAN ends, and
/// where they are wrong it ends with the last group that has a digit.
fn iban_groups(word: &str, after: &str) -> Option<usize> {
    let mut iban = word.to_owned();
    let (mut rest, mut in_digits) = (after, true);
    let (mut by_shape, mut by_check) = (None, None);
    while iban.len() < *IBAN_LENGTH.end() {
        let start = rest.trim_ascii_start();
        let length = start.bytes().take(32).take_while(u8::is_ascii_alphanumeric).count();
        let (group, tail) = start.split_at(length);
        let goes_on = matches!(tail.as_bytes(), [b'.' | b',' | b':' | b'-', b'0'..=b'9', ..]);
        if start.len() == rest.len() || group.is_empty() || goes_on {
            break;
        }
        let is_bank_code = iban.len() == 4 && length == 4;
        in_digits &= is_bank_code || group.bytes().any(|byte| byte.is_ascii_digit());
        iban.push_str(group);
        rest = tail;
        if is_iban(&iban) {
            let end = Some(after.len() - rest.len());
            by_shape = if in_digits { end } else { by_shape };
            if has_right_check_digits(&iban) && (in_digits || by_check.is_none()) {
                by_check = end;
            }
        }
        if length != 4 && iban.len() >= *IBAN_LENGTH.start() {
            break;
        }
    }
    by_check.or(by_shape)
}

fn has_right_check_digits(iban: &str) -> bool {
    let rotated = iban.chars().skip(4).chain(iban.chars().take(4));
    let digits = rotated.filter_map(|c| c.to_digit(36));
    digits.fold(0, |rest, digit| (rest * if digit < 10 { 10 } else { 100 } + digit) % 97) == 1
}
