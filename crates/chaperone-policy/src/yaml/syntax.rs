//! What to say of text that is not YAML.

use granit_parser::ScanError;

/// The parser's cause, and the likeliest fix.
pub(crate) fn explain(error: &ScanError, text: &str) -> String {
    let (cause, line) = (error.info(), error.marker().line());
    // The parser notices some mistakes only on the next line.
    let near = || (1..).zip(text.lines()).take(line).skip(line.saturating_sub(2));
    let unseen = near().find(|(_, text)| text.contains('\u{a0}'));
    let fix: &str = if let Some((line, _)) = unseen {
        &format!("line {line} has a no-break space, as text from a web page can; use a plain one")
    } else if near().any(|(_, text)| text.starts_with("```")) {
        "remove the ``` lines, which are Markdown"
    } else if text.trim_start().starts_with("//") {
        "a comment starts with `#` in YAML, and JSON has no comments"
    } else if cause.contains("anchor") || cause.contains("alias") {
        "quote a value that starts with `*` or `&`, as in \"* /files/{*rest}\""
    } else if cause.contains("tab") {
        "indent with spaces"
    } else if cause.contains("escape") {
        "put a pattern in single quotes"
    } else {
        "check the indentation, and quote a value that holds `: `, brackets or braces"
    };
    format!("invalid YAML: {cause}; {fix}")
}
