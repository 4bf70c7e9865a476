//! SQL injection: a way out of a literal, then text that carries the statement on.

use std::sync::LazyLock;

use memchr::memmem;
use regex::bytes::Regex;

use super::any_of;
use super::hints::Hints;

/// The value's first, third or fifth quote, which would close the literal that holds it. A filter
/// such as `state = 'open' and age > 3` goes on after an even one.
const ODD_QUOTE: &str = r#"(?: ^[^']* (?:'[^']*'[^']*)* ' | ^[^"]* (?:"[^"]*"[^"]*)* " ) [\s)+]*"#;
const LEADING_NUMBER: &str = r"^\s* [-+]? \d[\d.e]* [\s)+]*";
const LOGIC: &str = r"(?: (?:or|and|xor|having|where)\b | \|\| | &&) [\s(+!]* (?:not\b[\s(]*)?";
const LITERAL: &str = r#"(?: -?\d[\d.]* | 0x[\da-f]+ | n?'[^']*' | "[^"]*" )"#;
const NAME: &str = r#"[a-z_@`"\[][\w.$@`"\[\]]*"#;
const COMPARED: &str = r"[\s)]* (?: <=> | [<>!]?= | <>? | > ) [\s(]*";
/// What cuts off the rest of the statement.
const END: &str = r"\s* (?: $ | ; | -- | \# | /\* )";
/// Functions that stall, leak through an error message or reach outside the database.
const PROBE: &str = r"(?: pg_sleep | extractvalue | updatexml | load_file | pg_read_file
    | randomblob | dbms_pipe\.receive_message | dbms_lock\.sleep | utl_inaddr\.\w+ | utl_http\.request )";
const DELAY: &str = r"(?: sleep \s*\(\s* \d[\d.]* \s*\) | benchmark \s*\(\s* \d+ \s*, )";

/// Attacks that need no punctuation. These rules are anchored, so they give up within a word or two.
static AT_START: LazyLock<Regex> = LazyLock::new(|| {
    any_of(&[
        format!(r"(?i) ^\s* (?: [\w.-]+[\s)+]+ | [-\d.]* ) {}", union_select()),
        format!(r"(?i) {LEADING_NUMBER} {LOGIC} (?: true | false ) {END}"),
        format!(r"(?i) {LEADING_NUMBER} {LOGIC} \d+ \s* (?: -- | \# ) [\s-]* $"),
        format!(r"(?i) {LEADING_NUMBER} {LOGIC} \d+ \s+ r?like \s+ \d+ {END}"),
        format!(r"(?i) ^\s* drop \s+ (?:table|database) \s+ {NAME} \s* ;"),
        format!(r"^\s* DELETE \s+ FROM \s+ (?i: {NAME} (?: \s+ where \s+ 1 \s*=\s* 1 )? ) {END}"),
        format!(r"(?i) {LEADING_NUMBER} (?:order|group) \s+ by \s+ \d+ {END}"),
        format!(
            r"^\s* (?:DROP|TRUNCATE) \s+ (?:TABLE|DATABASE|SCHEMA) \s+ (?i: (?:if\s+exists\s+)? {NAME}) {END}"
        ),
    ])
});

static ANYWHERE: LazyLock<Regex> = LazyLock::new(|| any_of(&rules()));

/// Those that can match anywhere in a text.
pub(super) fn rules() -> Vec<String> {
    let way_out = format!("(?: {ODD_QUOTE} | {LEADING_NUMBER} )");
    let rules = [
        // Conditions: ' or 'a'='a, 1 or 1=1, ' and name like 'a%, ' or true--
        format!(r#"['"] [\s)+]* {LOGIC} {LITERAL} {COMPARED} [\d'"]"#),
        format!(r#"\b or [\s(]+ (?: \d+ \s*=\s* \d+ [\s)]* {END} | '\w*' \s*=\s* ' )"#),
        format!(r#"{way_out} {LOGIC} (?: {NAME} | {LITERAL} ) {COMPARED} [-\w'"@]"#),
        format!(r#"{way_out} {LOGIC} (?: {NAME} | {LITERAL} ) \s* (?: (?:r?like|regexp) \s* ['"] | in \s*\(\s* [\d'"] | is \s+ (?:not\s+)? null )"#),
        format!(r"{ODD_QUOTE} {LOGIC} \d+ \s+ (?: r?like \s+ \d | between \s+ \d+ \s+ and \s+ \d+ {END} )"),
        format!(r#"{ODD_QUOTE} {LOGIC} (?: true {END} | {LITERAL} [\s)]* (?: limit \s+ \d+ \s* )? ;? \s* (?: -- | \# | /\* ) )"#),
        format!(r"{ODD_QUOTE} {LOGIC} [a-z_][\w.]+ \( (?: [^s] | s[^)] )"),
        format!(r"{way_out} {LOGIC} (?: [a-z_][\w.]+ \( .* \) \s* [=<>] | exists \s* \( | case \s+ when \b )"),
        r#"^\w* ' \s* (?: or | \|\| ) \s* (?: '\d* | \d+ ) $ | ^\w* '[=-]' $"#.to_owned(),
        // The rest of the statement cut off: admin'--
        r#"^(?: [^'\s]* ' | [^"\s]* " ) [\s)]* ;? \s* (?: -- (?: [\s+-]* | \s\w ) | \# | /\* ) \s* $"#.to_owned(),
        format!(r"{ODD_QUOTE} (?: (?:order|group) \s+ by \s+ \d[\d,\s]* {END} | into \s+ (?:out|dump)file \b | procedure \s+ analyse )"),
        format!(r"{ODD_QUOTE} group \s+ by \s+ {NAME} \s+ having \b | ^\w+ '\)* -- \s"),
        // A second query.
        format!(r"(?-i: \b UNION \s+ (?: ALL \s+ )? SELECT \b ) {}", selected()),
        format!(r#"(?: ['"] | = \s* \w+ \b ) [\s)+]* {}"#, union_select()),
        format!(r"(?: {way_out} (?: {LOGIC} | [+,=] \s* ) \( \s* select | ^\s* \( \s* (?-i:SELECT) ) \b {}", selected()),
        r"^\s* \( \s* select \s* (?: [*(@] | \d+ \s* from | \w+ \( )".to_owned(),
        r"^\s* \( \s* case \s+ when \s* \(? \s* (?: \d+ \s*= | select \b )".to_owned(),
        // A second statement.
        format!(r"; [\s+]* {}", statement()),
        format!(r"(?: {ODD_QUOTE} | ^\s* [\w.@-]* \d \w* [\s)]* | ^\s* ) ; \s* {}", wordy_statement()),
        format!(r"; \s* {} \s* ;? \s* (?: -- | /\* )", wordy_statement_start()),
        r"; \s* (?-i: DELETE \s+ FROM | DROP \s+ (?:TABLE|DATABASE|SCHEMA) ) \s+ \S".to_owned(),
        // Blind probes.
        format!(r"\b {PROBE} \( | \b waitfor \s+ (?:delay|time) \s* '\d | \b xp_cmdshell \s* ['(@]"),
        format!(r#"(?: ^ | ['"] \s* [+,*-] | {way_out} {LOGIC} | \b select \b | \b if \( .* , ) [\s(]* {DELAY}"#),
    ];
    rules.map(|rule| format!("(?i){rule}")).into()
}

pub(super) fn found(text: &[u8], may_be_anywhere: bool) -> bool {
    AT_START.is_match(text) || may_be_anywhere && ANYWHERE.is_match(text)
}

pub(super) fn found_past_comments(text: &[u8], hints: Hints) -> bool {
    hints.has(Hints::COMMENTED) && found(&without_comments(text), true)
}

fn union_select() -> String {
    let gap = r"(?: [\s(+] | (?:--|\#) [^\n]* \n )+";
    format!(r"union {gap} (?: (?:all|distinct) {gap} )? select \b {}", selected())
}

/// What follows SELECT in a query, and not in "the union select committee".
fn selected() -> String {
    format!(
        r#"[\s(+]* (?: distinct \s+ | top \s+ \d+ \s+ )? (?: {NAME} \s*,\s* )*
        (?: [*'"@] | null \b | 0x | case \s+ when | [\w.]+ \( | \d+ (?: \s*[,)] | {END} )
          | (?: {NAME} | \d+ ) (?: [\s)+]+ from \b | \s* (?: --[\s-]*$ | \|\| ) ) )"#
    )
}

/// Statements that no sentence resembles.
fn statement() -> String {
    format!(
        r#"(?: drop \s+ (?:table|database|schema) \s+ (?: if \s+ exists \b | {NAME} (?: {END} | \s+ cascade ) )
        | truncate \s+ table \s+ {NAME} {END}
        | delete \s+ from \s+ {NAME} \s+ where \s+ (?: {NAME} | \d+ ) {COMPARED}
        | insert \s+ into \s+ {NAME} \s* (?: \( [^()]* \) \s* )? (?: values \s* \( | select \b )
        | update \s+ {NAME} \s+ set \s+ {NAME} \s* =
        | alter \s+ (?:table|user|role) \s+ {NAME} \s+ (?:add|drop|rename|with|identified|superuser) \b
        | create \s+ (?: table \s+ {NAME} (?: \s* \( \s* \w+ \s+ \w | \s+ as \s+ select )
            | (?:user|login|role) \s+ \S+ \s+ (?: identified | superuser | with \s+ password ) )
        | grant \s+ all \s+ (?: privileges \s+ )? on \s+ \S+ \s+ to \b
        | exec(?:ute)? (?: \s+ (?: master\. | xp_ | sp_ | immediate \s* ' ) | \s* \( \s* [@'] )
        | declare \s+ @ | attach \s+ database \s* ' | copy \s [^;]* \s (?:to|from) \s+ program \s* '
        | select \s* (?: \* \s* from \b | @@ | [\w.]+ \( [^s] | case \s+ when \b ) )"#
    )
}

/// Statements that could be English, as in "pick one; delete from cart".
fn wordy_statement_start() -> String {
    format!(
        r"(?: shutdown | (?: delete \s+ from | truncate | drop \s+ \w+ ) \s+ {NAME}
        | select \s+ (?: \d+ | {NAME} (?: \s*,\s* {NAME} )* \s+ from \s+ {NAME} ) )"
    )
}

fn wordy_statement() -> String {
    format!(r"{} (?: {END} | \s+ where \b )", wordy_statement_start())
}

/// The text with a space for each comment. MySQL runs what is inside `/*!50000 ... */`.
fn without_comments(text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, opened)) = split(rest, b"/*")
        && let Some((comment, after)) = split(opened, b"*/")
    {
        plain.extend_from_slice(before);
        plain.push(b' ');
        if let Some(code) = comment.strip_prefix(b"!") {
            plain.extend(code.iter().skip_while(|byte| byte.is_ascii_digit()));
            plain.push(b' ');
        }
        rest = after;
    }
    plain.extend_from_slice(rest);
    plain
}

fn split<'a>(text: &'a [u8], mark: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let (before, rest) = text.split_at_checked(memmem::find(text, mark)?)?;
    Some((before, rest.strip_prefix(mark)?))
}
