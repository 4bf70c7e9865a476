//! Letters that a program or a person may not tell apart.

/// A name as a backend that ignores case compares it. Upper case first, so that `ſ` and `ı` meet
/// `s` and `i`, as they do in Go and Java.
pub fn caseless(name: &str) -> impl Iterator<Item = char> {
    name.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase)
}

/// The same for a backend that also ignores punctuation, and so takes `user_id` for `userId`.
pub fn bare(name: &str) -> impl Iterator<Item = char> {
    caseless(name).filter(|letter| letter.is_alphanumeric())
}

/// Unicode's default-ignorable code points, which are drawn as nothing. The bidirectional controls
/// are among them.
#[inline]
pub fn is_ignorable(letter: char) -> bool {
    matches!(letter,
        '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}'
        | '\u{180b}'..='\u{180f}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{206f}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}'
        | '\u{ffa0}' | '\u{fff0}'..='\u{fff8}' | '\u{1bca0}'..='\u{1bca3}'
        | '\u{1d173}'..='\u{1d17a}' | '\u{e0000}'..='\u{e0fff}')
}
