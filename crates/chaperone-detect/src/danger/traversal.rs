//! Path traversal: a step up, a NUL that cuts a name short, or a file that only an intruder wants.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::any_of;

// Also as overlong UTF-8, as full-width characters and in IIS's %u form.
const DOT: &str = r"(?: \. | \xC0\xAE | \xE0\x80\xAE | \xEF\xBC\x8E | (?i:%u002e|%uff0e) )";
const SLASH: &str = r"(?: [/\\] | \xC0\xAF | \xC1\x9C | \xE0\x80\xAF | \xEF\xBC[\x8F\xBC]
    | (?i:%u002f|%u005c|%u221[56]) )";

static RULES: LazyLock<Regex> = LazyLock::new(|| {
    // Tomcat reads `..;` as `..`.
    let up = format!("{DOT} {DOT} ;?");
    any_of(&[
        // A Markdown link may climb a little, so these stop looking at its `]`.
        format!(r"^ (?: \s* | [^\]]* (?: {SLASH} | [=:] ) ) {up} {SLASH}"),
        format!(r"^ [^\]]* {SLASH} {up} (?: $ | {SLASH} )"),
        format!(r"{up} {SLASH}+ {up} {SLASH}+ {up} {SLASH}"),
        // These become `../` when a filter strips `../` once.
        r"\.\.\.\. [/\\][/\\] | \.\.\. [/\\] \. [/\\]".to_owned(),
        r"\x00".to_owned(),
        r"(?: ^ | [^\w] ) /etc/+ (?:\./+)* (?: passwd | g?shadow | sudoers | master\.passwd ) \b".to_owned(),
        r"/proc/ (?: self | \d+ ) / (?: environ | cmdline | mem | maps | fd | root | cwd ) \b".to_owned(),
        r"^ \S* (?: \.ssh/ (?: id_[a-z\d]+ | authorized_keys ) | \.aws/credentials ) $".to_owned(),
        r"(?i) [/\\] (?: windows [/\\]+ (?: win\.ini | system32 [/\\]+ config [/\\]+ sam ) | boot\.ini ) \b".to_owned(),
        r"(?i) ^ (?: php://(?:filter|input) | expect:// | phar:// )".to_owned(),
    ])
});

pub(super) fn found(text: &[u8]) -> bool {
    RULES.is_match(text)
}
