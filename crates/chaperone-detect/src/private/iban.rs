//! IBANs, compact or in groups of four, by their check digits.

use super::{Found, Kind, starts_word};

const LENGTHS: std::ops::RangeInclusive<usize> = 15..=34;
/// The registry's countries. One string in 97 passes the check by chance, so this matters.
const COUNTRIES: &str = "AD AE AL AT AZ BA BE BG BH BI BR BY CH CR CY CZ DE DJ DK DO EE EG ES FI FK \
    FO FR GB GE GI GL GR GT HN HR HU IE IL IQ IS IT JO KW KZ LB LC LI LT LU LV LY MC MD ME MK MN MR \
    MT MU NI NL NO OM PK PL PS PT QA RO RS RU SA SC SD SE SI SK SM SO ST SV TL TN TR UA VA VG XK YE";

pub(super) fn find(text: &[u8], found: &mut Found) {
    for (start, head) in text.windows(4).enumerate() {
        if let [first, second, tens, ones] = *head
            && tens.is_ascii_digit()
            && ones.is_ascii_digit()
            && second.is_ascii_alphabetic()
            && starts_word(text, start)
            && COUNTRIES
                .as_bytes()
                .chunks(3)
                .any(|code| code.starts_with(&[first, second].map(|c| c.to_ascii_uppercase())))
            && let Some(length) = text.get(start..).and_then(checked_length)
        {
            found.add(Kind::Iban, start..start + length);
        }
    }
}

/// The length of the longest run of groups whose check digits hold.
fn checked_length(text: &[u8]) -> Option<usize> {
    let (head, rest) = text.split_at_checked(4)?;
    let (mut remainder, mut count, mut length) = (0, head.len(), None);
    for (at, byte) in rest.iter().enumerate() {
        if !byte.is_ascii_alphanumeric() {
            if count % 4 == 0 && b" -".contains(byte) && at < 2 * LENGTHS.end() {
                continue;
            }
            break;
        }
        (remainder, count) = (append(remainder, byte), count + 1);
        if count > *LENGTHS.end() {
            break;
        }
        let group_ends = !rest.get(at + 1).is_some_and(u8::is_ascii_alphanumeric);
        if group_ends && LENGTHS.contains(&count) && head.iter().fold(remainder, append) == 1 {
            length = Some(head.len() + at + 1);
        }
    }
    length
}

/// ISO 7064, mod 97-10: a letter counts as the two digits 10 to 35.
fn append(remainder: u32, byte: &u8) -> u32 {
    let value = char::from(*byte).to_digit(36).unwrap_or(0);
    (remainder * if value < 10 { 10 } else { 100 } + value) % 97
}
