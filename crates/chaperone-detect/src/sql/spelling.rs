//! Refuses text in which databases would disagree about where a string or a comment ends.
//!
//! What one takes for a harmless string, another would run.

use super::SqlError::{self, Ambiguous, Invalid};

pub(super) fn check(query: &str) -> Result<(), SqlError> {
    if query.chars().any(|c| c.is_control() && !matches!(c, '\t' | '\n' | '\r')) {
        return Err(Ambiguous("a control character"));
    }
    let mut rest = query;
    let mut previous = ' ';
    let mut after_bracket = false;
    while let Some(first) = rest.chars().next() {
        let after = rest.get(first.len_utf8()..).unwrap_or_default();
        let (hidden, next) = match (first, after.chars().next()) {
            ('\'' | '"' | '`', _) => quoted(previous, first, after)?,
            ('-', Some('-')) => line_comment(rest)?,
            ('/', Some('*')) => block_comment(rest)?,
            _ => code(previous, first, after).map(|()| ("", after))?,
        };
        // SQL Server and SQLite read [ as a quote, which the next ] closes wherever it stands.
        after_bracket |= first == '[';
        if after_bracket && hidden.contains(']') {
            return Err(Ambiguous("a quoted ] after a ["));
        }
        (previous, rest) = (first, next);
    }
    Ok(())
}

/// The inside of a string or a quoted name, and what follows it. A doubled quote reads as two
/// strings in a row, which end at the same place.
fn quoted(previous: char, quote: char, after: &str) -> Result<(&str, &str), SqlError> {
    let (inside, rest) = after.split_once(quote).ok_or(Invalid)?;
    let backslashes = inside.bytes().rev().take_while(|byte| *byte == b'\\').count();
    if backslashes % 2 == 1 {
        Err(Ambiguous("a backslash before a quote"))
    } else if inside.is_empty() && rest.starts_with(quote) && previous != quote {
        Err(Ambiguous("a triple quote"))
    } else if previous == '&' || quote == '\'' && matches!(previous, 'q' | 'Q') {
        Err(Ambiguous("a string with its own escapes or delimiters"))
    } else if quote != '\'' && inside.contains('\\') {
        Err(Ambiguous("a backslash in a quoted name"))
    } else if quote == '`' && !plain_in_backticks(inside) {
        Err(Ambiguous("punctuation between backticks"))
    } else {
        Ok((inside, rest))
    }
}

/// PostgreSQL takes a backtick for an operator, and what follows it for code.
fn plain_in_backticks(name: &str) -> bool {
    name.chars().all(|c| is_word(c) || " .-*%".contains(c)) && !name.contains("--")
}

fn line_comment(text: &str) -> Result<(&str, &str), SqlError> {
    let (line, rest) = text.split_once('\n').unwrap_or((text, ""));
    let comment = line.strip_prefix("--").unwrap_or(line).trim_end_matches('\r');
    if !comment.is_empty() && !comment.starts_with([' ', '\t']) {
        Err(Ambiguous("a -- with no space after it"))
    } else if comment.contains(['\r', '\u{2028}', '\u{2029}']) || comment.ends_with('\\') {
        Err(Ambiguous("an unusual line break in a comment"))
    } else {
        Ok((comment, rest))
    }
}

fn block_comment(text: &str) -> Result<(&str, &str), SqlError> {
    let opened = text.strip_prefix("/*").unwrap_or(text);
    let (comment, rest) = opened.split_once("*/").ok_or(Invalid)?;
    if comment.starts_with(['!', '+']) || comment.get(1..2) == Some("!") {
        Err(Ambiguous("an executable comment"))
    } else if comment.contains("/*") || comment.ends_with('/') || comment.starts_with('/') {
        Err(Ambiguous("a nested comment"))
    } else {
        Ok((comment, rest))
    }
}

fn code(previous: char, first: char, after: &str) -> Result<(), SqlError> {
    let after_word = || after.trim_start_matches(is_word);
    match first {
        '#' => Err(Ambiguous("a # outside a string")),
        '\\' => Err(Ambiguous("a backslash outside a string")),
        '/' if after.starts_with('/') => Err(Ambiguous("a // outside a string")),
        '$' if after_word().starts_with('$') => Err(Ambiguous("a dollar quote")),
        '$' | '@' | ':' if swallows_quote(after_word()) => {
            Err(Ambiguous("a variable with brackets"))
        }
        '0'..='9' if !is_word(previous) && runs_into_word(after) => {
            Err(Ambiguous("a number joined to a word"))
        }
        _ if !first.is_ascii() && !first.is_alphanumeric() => {
            Err(Ambiguous("an unusual character outside a string"))
        }
        _ => Ok(()),
    }
}

/// SQLite reads `$name(...)` as one variable, whatever the brackets hold.
fn swallows_quote(after_name: &str) -> bool {
    after_name.strip_prefix('(').is_some_and(|inside| {
        let other = inside.trim_start_matches(|c| is_word(c) || c == ',');
        !other.starts_with([')', ' '])
    })
}

/// SQL Server reads `1eDELETE` as a number and a keyword, and others as a number and an alias.
fn runs_into_word(after_digit: &str) -> bool {
    let digits = |c: char| c.is_ascii_digit();
    let rest = after_digit.trim_start_matches(digits);
    let rest = rest.strip_prefix('.').unwrap_or(rest).trim_start_matches(digits);
    let rest = match (rest.strip_prefix(['e', 'E']), rest.strip_prefix(['x', 'X'])) {
        (Some(exponent), _) => exponent.trim_start_matches(digits),
        (_, Some(hex)) => hex.trim_start_matches(|c: char| c.is_ascii_hexdigit()),
        _ => rest,
    };
    rest.starts_with(is_word)
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}
