//! NoSQL injection: query operators where a plain value belongs, and prototype pollution.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::any_of;

/// MongoDB's operators. JSON Schema's `$ref` and OData's `$filter` are not among them.
const OPERATOR: &str = r"\$ (?: eq | ne | gte? | lte? | n?in | n?or | and | not | exists | regex
    | where | expr | mod | all | size | elemMatch | jsonSchema | text | function | accumulator
    | set | unset | inc | mul | rename | push | pull | pop | addToSet | setOnInsert
    | match | lookup | graphLookup | unionWith | group | project | out | merge )";

static NAME: LazyLock<Regex> = LazyLock::new(|| {
    any_of(&[
        format!(r"(?: ^ | [\[.] ) \s* (?: {OPERATOR} | __proto__ ) \s* (?: $ | [\[\].] )"),
        r"(?: ^ | [\[.] ) constructor \]? [\[.] prototype \b".to_owned(),
    ])
});

static TEXT: LazyLock<Regex> = LazyLock::new(|| any_of(&rules()));

pub(super) fn rules() -> Vec<String> {
    let quote = r#"\\* ['"]"#;
    let operator = OPERATOR.replacen(r"\$", r"(?: \$ | \\u0024 )", 1);
    vec![
        // A key in JSON or JavaScript text, or a name in a query string.
        format!(r"(?: ^ | [{{,] ) \s* (?:{quote})? (?: {operator} | __proto__ ) (?:{quote})? \s* :"),
        format!(r"\[ (?: {OPERATOR} | __proto__ ) \] [=\[] | __proto__ (?: \[ \w+ \] | \. \w+ ) ="),
        // JavaScript that breaks out of a $where clause.
        r#"^[^'"]* ['"] \s* (?: \|\| | && ) \s* (?: this\.\w | (?: \d+ | '\w*' | "\w*" ) \s* == | true \s* (?: \|\| | // ) )"#.to_owned(),
        r#"^[^'"\s]* ['"\d] \s* ; \s* (?: return \s* (?: true \b | this\. | ['"(] | \d+ \s*[=;] ) | while \s* \( (?:true|1) \) | sleep \( \d )"#.to_owned(),
    ]
}

pub(super) fn in_name(name: &[u8]) -> bool {
    name.iter().any(|byte| b"$[.".contains(byte)) && NAME.is_match(name) || name == b"__proto__"
}

pub(super) fn found(text: &[u8]) -> bool {
    TEXT.is_match(text)
}
