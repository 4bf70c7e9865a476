//! Dates as `2025-01-11`, and dates with a time as `2025-01-11t09:30`.
//!
//! Only a spelling with one reading counts: `01/02/2025` and a date without its year have no alias.

use super::is_digits;
use crate::recall::token::Tokens;

pub(super) fn aliases<'a>(
    first: &'a str,
    after: &Tokens<'a>,
    found: &mut impl FnMut(String, Tokens<'a>),
) {
    if let Some((day, time)) = first.split_once('t').filter(|(day, _)| day.len() == 10) {
        if let (Some(day), Some(time)) = (in_figures(day), clock(time, "")) {
            found(format!("{day}t{time}"), after.clone());
        }
        return;
    }
    let mut rest = after.clone();
    let Some(day) = in_figures(first).or_else(|| in_words(first, &mut rest)) else { return };
    found(day.clone(), rest.clone());
    skip(&mut rest, &[","]);
    skip(&mut rest, &["at"]);
    if let Some(time) = time(&mut rest) {
        found(format!("{day}t{time}"), rest);
    }
}

#[inline]
pub(super) fn is_month(word: &str) -> bool {
    month(word).is_some()
}

#[inline]
fn month(word: &str) -> Option<u32> {
    Some(match word {
        "jan" | "january" => 1,
        "feb" | "february" => 2,
        "mar" | "march" => 3,
        "apr" | "april" => 4,
        "may" => 5,
        "jun" | "june" => 6,
        "jul" | "july" => 7,
        "aug" | "august" => 8,
        "sep" | "sept" | "september" => 9,
        "oct" | "october" => 10,
        "nov" | "november" => 11,
        "dec" | "december" => 12,
        _ => return None,
    })
}

/// `2025/1/11`, `25.01.2025` or `1/25/2025`.
fn in_figures(word: &str) -> Option<String> {
    if !(8..=10).contains(&word.len()) {
        return None;
    }
    let mut parts = word.split(word.chars().find(|c| matches!(c, '-' | '/' | '.'))?);
    let (a, b, c) = (parts.next()?, parts.next()?, parts.next()?);
    if parts.next().is_some() {
        return None;
    }
    if a.len() == 4 {
        return iso(a, small(b)?, small(c)?);
    }
    match (small(a)?, small(b)?) {
        (day, month) if day > 12 || day == month => iso(c, month, day),
        (month, day) if day > 12 => iso(c, month, day),
        _ => None,
    }
}

/// `jan. 11th, 2025` or `11th of january 2025`.
fn in_words(first: &str, rest: &mut Tokens<'_>) -> Option<String> {
    let (month, day) = match month(first) {
        Some(month) => {
            skip(rest, &["."]);
            (month, ordinal(rest.next()?.text)?)
        }
        None => {
            let day = ordinal(first)?;
            skip(rest, &["of", "."]);
            (month(rest.next()?.text)?, day)
        }
    };
    skip(rest, &[","]);
    iso(rest.next()?.text, month, day)
}

fn iso(year: &str, month: u32, day: u32) -> Option<String> {
    let in_range = (1..=12).contains(&month) && (1..=31).contains(&day);
    (in_range && year.len() == 4 && is_digits(year)).then(|| format!("{year}-{month:02}-{day:02}"))
}

/// `14:00`, `2pm` or `2:30 p.m`.
fn time(rest: &mut Tokens<'_>) -> Option<String> {
    let word = rest.next()?.text;
    let (figures, attached) = word.split_at(word.find(['a', 'p']).unwrap_or(word.len()));
    let half = match attached {
        "" => skip(rest, &["am", "pm", "a.m", "p.m"]).unwrap_or_default(),
        attached => attached,
    };
    clock(figures, half)
}

fn clock(figures: &str, half: &str) -> Option<String> {
    let mut parts = figures.split(':');
    let (hour, minute) = (small(parts.next()?)?, parts.next());
    let hour = match half {
        "" if minute.is_some() && hour < 24 => hour,
        "am" | "a.m" if hour <= 12 => hour % 12,
        "pm" | "p.m" if hour <= 12 => hour % 12 + 12,
        _ => return None,
    };
    let minute = minute.map_or(Some(0), small)?;
    parts.all(|seconds| seconds == "00").then(|| format!("{hour:02}:{minute:02}"))
}

fn ordinal(word: &str) -> Option<u32> {
    let figures = ["st", "nd", "rd", "th"].iter().find_map(|ending| word.strip_suffix(ending));
    small(figures.unwrap_or(word))
}

fn small(figures: &str) -> Option<u32> {
    (figures.len() <= 2 && is_digits(figures)).then(|| figures.parse().ok())?
}

/// Takes the next token if it is one of `words`.
fn skip<'a>(tokens: &mut Tokens<'a>, words: &[&str]) -> Option<&'a str> {
    let mut ahead = tokens.clone();
    let word = ahead.next().map(|token| token.text).filter(|word| words.contains(word))?;
    *tokens = ahead;
    Some(word)
}
