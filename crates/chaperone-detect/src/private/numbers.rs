//! Card numbers, social security numbers and phone numbers: digits in groups.
//!
//! A checksum or a telling layout is enough. Digits that could be anything need a word nearby.

mod run;

use std::sync::LazyLock;

use regex::bytes::Regex;

use self::run::Run;
use super::{Found, Kind, pattern};

const MIN_DIGITS: usize = 7;

static CARD_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i) card | credit | debit | visa | amex | maestro | \b (?: cc | ccn | pan ) (?:\b|_)",
    )
});
static SSN_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i) ssn | social .? sec | \b ss\# | \b i?tin \b | tax .? (?:id|payer)")
});
static PHONE_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i) phone | mobile | whatsapp | hotline | landline | telef | msisdn
        | \b (?: tel | fax | cell | sms | dial | (?:call|text|ring|reach) \s (?:me|us|him|her|them) ) (?:\b|_)",
    )
});
/// Enough for digits that are grouped, but not for a bare number.
static CONTACT_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i) \b (?: call | text | ring | reach | contact | messag | answer | voicemail
        | number | office | desk | home | work | ph \b )",
    )
});
/// Enough for a bare number that is as long as a phone's. The @ is that of an address beside it.
static CALL_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i) \b (?: call | ring | reach | contact | in \s touch | mob
        | (?:my|your|his|her|our) \s (?:number|line) ) (?:ed|ing)? (?:\b|_) | \w@\w",
    )
});
static CARD_LABEL: LazyLock<Regex> =
    LazyLock::new(|| label(r"(?i: (?:\b|_|credit|debit) card (?: \ ending \ (?:in|with) )? )"));
static SSN_LABEL: LazyLock<Regex> = LazyLock::new(|| {
    label(r"(?i: (?:\b|_) (?: ssn | social (?: .? security )? | national .? id ) )")
});
/// Of a number that counts something, or identifies what is no person.
static THING_LABEL: LazyLock<Regex> = LazyLock::new(|| {
    label(
        r"(?i: (?:\b|_) (?: order | invoice | tracking | ref | reference | serial | sku | isbn | part
        | item | product | ticket | case | version | timestamp | time | at_ms | total | amount | imei )
        (?: [\ _]? id )? )",
    )
});
static ID_LABEL: LazyLock<Regex> =
    LazyLock::new(|| label(r"(?i: (?:\b|_) (?: ids? | licen[sc]e ) ) | [a-z]Id"));
static ACCOUNT_LABEL: LazyLock<Regex> =
    LazyLock::new(|| label(r"(?i: (?:\b|_) (?: account | routing | policy | confirmation ) )"));
static EXTENSION: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i) ^ \ ? (?: x | ext\.? \ ? ) \d{1,6} \b"));

/// Matches a text that ends in one of the words, just before its number.
fn label(words: &str) -> Regex {
    pattern(&format!(r"(?: {words} ) (?i: [\ _]? (?: number | no ) )? (?: \s is )? \W{{0,5}} $"))
}

pub(super) fn find(text: &[u8], found: &mut Found) {
    let mut from = 0;
    while let Some(run) = Run::next(text, from) {
        if run.digit_count() < MIN_DIGITS {
            from = run.end();
            continue;
        }
        // "4111 1111 1111 1111 12" is a card and something else, so shorter runs get their turn.
        let mut parts = run.prefixes().take_while(|part| part.digit_count() >= MIN_DIGITS);
        let judged = parts.find_map(|part| {
            let alone = part.len() == run.len() && !run.follows_number();
            Some((judge(&part, alone, found)?, part))
        });
        from = match judged {
            Some((kind, part)) => {
                let extension = EXTENSION.find(part.after()).filter(|_| kind == Kind::Phone);
                let end = part.end() + extension.map_or(0, |extension| extension.len());
                found.add(kind, part.start()..end);
                end
            }
            None => run.first_gap(),
        };
    }
}

/// A run that is not `alone` has more numbers beside it, so only a sure layout vouches for it.
fn judge(run: &Run, alone: bool, found: &Found) -> Option<Kind> {
    if (alone || run.digit_count() > 13) && is_card(run) {
        Some(Kind::CreditCard)
    } else if is_ssn(run) || alone && is_called_ssn(run) {
        Some(Kind::Ssn)
    } else {
        (found.wants(&[Kind::Phone]) && is_phone(run, alone)).then_some(Kind::Phone)
    }
}

fn is_card(run: &Run) -> bool {
    let grouped = matches!(run.sizes(), [4, 4, 4, 1..=4] | [4, 4, 4, 4, 3] | [4, 6, 4 | 5]);
    let laid_out = grouped || matches!(run.sizes(), [12..=19] | [4, 4, 4]);
    if !laid_out || run.has(b'+') || !run.ends_word() {
        return false;
    }
    let count = run.digit_count();
    // A mistyped number still gives nearly all of the card away.
    if count > 13 && run.follows(&CARD_LABEL) {
        return true;
    }
    if !passes_luhn(run) {
        return false;
    }
    let issued = match run.leading(4) {
        // Maestro, in any length.
        5018 | 5020 | 5038 | 5893 | 6304 | 6759 | 6761..=6763 => true,
        4000..=4999 => matches!(count, 13 | 16 | 19),
        2200..=2720 | 5000..=5899 => count == 16,
        3400..=3499 | 3700..=3799 | 1800 | 2131 => count == 15,
        3000..=3099 | 3600..=3699 | 3800..=3999 => matches!(count, 14 | 16),
        3500..=3599 | 6000..=6999 => matches!(count, 16 | 19),
        // The time since 1970, in thousandths, millionths or billionths of a second.
        1000..=2199 if !grouped && matches!(count, 13 | 16 | 19) => return false,
        _ => false,
    };
    issued && (grouped || !is_called_otherwise(run)) || run.is_near(&CARD_WORD)
}

fn is_called_otherwise(run: &Run) -> bool {
    run.follows(&THING_LABEL) || run.follows(&ID_LABEL)
}

fn passes_luhn(run: &Run) -> bool {
    let weigh = |(place, digit): (usize, u32)| match place % 2 {
        0 => digit,
        _ => digit * 2 % 10 + digit / 5,
    };
    let sum: u32 = run.digits().rev().enumerate().map(weigh).sum();
    sum.is_multiple_of(10) && sum > 0
}

fn is_ssn(run: &Run) -> bool {
    if !matches!(run.sizes(), [3, 2, 4] | [9]) || run.has(b'+') || run.has(b'(') {
        return false;
    }
    let number = run.leading(9);
    let (area, group, serial) = (number / 1_000_000, number / 10_000 % 100, number % 10_000);
    let issued = area != 0 && area != 666 && group != 0 && serial != 0;
    let telling = issued && run.has_dash() && !run.follows(&THING_LABEL);
    run.ends_word() && (telling || run.is_near(&SSN_WORD))
}

/// Other countries lay theirs out in other ways.
fn is_called_ssn(run: &Run) -> bool {
    (9..=15).contains(&run.digit_count()) && run.ends_word() && run.follows(&SSN_LABEL)
}

fn is_phone(run: &Run, alone: bool) -> bool {
    let count = run.digit_count();
    let grouped = run.len() > 1;
    let american = matches!(run.sizes(), [3, 3, 4] | [1 | 3, 3, 3, 4]);
    let international = count >= 8 && run.has(b'+');
    if count > 15 || !(alone || american || international) || is_other_notation(run) {
        return false;
    }
    if !run.ends_word() && !EXTENSION.is_match(run.after()) {
        return false;
    }
    let trunk_prefix = run.leading(1) == 0 && (9..=14).contains(&count);
    let area_code =
        run.has(b'(') && matches!(run.sizes(), [2..=3 | 5, ..] | [1, 3, ..]) && count >= 8;
    // No amount is grouped like this.
    let national = matches!(run.sizes(), [2 | 3, 3..=5, 4] | [3, 2, 2, 2] | [2 | 3, 3, 2, 2]);
    let bare = matches!(run.sizes(), [10 | 11]) && !is_seconds_since_1970(run);
    let pairs = matches!(run.sizes(), [2, 2, 2, 2] | [2, 2, 2, 2, 2]) && !run.has(b' ');
    let even = run.sizes().iter().skip(1).all(|size| *size >= 2);
    let likely = || {
        american
            || national
            || grouped && even && (trunk_prefix || area_code || pairs || run.is_near(&CONTACT_WORD))
            || bare && ((1..=9).contains(&run.leading(2)) || run.is_near(&CALL_WORD))
            || count <= 12 && run.is_near(&PHONE_WORD) && !is_seconds_since_1970(run)
    };
    international || likely() && !is_called_otherwise(run) && !run.follows(&ACCOUNT_LABEL)
}

/// Dates, spans of years, decimals and IP addresses.
fn is_other_notation(run: &Run) -> bool {
    let year = |group: usize| (1900..2100).contains(&run.group(group));
    let dotted = run.has(b'.') && !run.has(b'+');
    match run.sizes() {
        [4, 1 | 2, 1 | 2, ..] if year(0) && run.group(1) <= 12 => true,
        [1 | 2, 1 | 2, 4, ..] if year(2) => true,
        [4, 4] if year(0) && year(1) => true,
        [5, 4] => run.has(b'-'),
        // +1.2125550142 is how domain registries write a phone number.
        [_, _] => dotted || run.has(b'.') && run.digit_count() < 11,
        [_, _, _, _] => dotted && (0..4).all(|group| run.group(group) < 256),
        _ => false,
    }
}

fn is_seconds_since_1970(run: &Run) -> bool {
    run.sizes() == [10] && run.leading(1) == 1
}
