//! Which of an agent's words may stand in a policy. They may be personal, secret or hostile.

use chaperone_call::KEY_PREFIX;
use chaperone_detect::private::{self, Kind};

const MAX_NAME_BYTES: usize = 48;
/// A field whose name ends in one of these takes one of a few fixed words.
const CHOICES: [&str; 18] = [
    "action",
    "category",
    "channel",
    "currency",
    "direction",
    "format",
    "kind",
    "level",
    "method",
    "mode",
    "order",
    "priority",
    "severity",
    "sort",
    "state",
    "status",
    "type",
    "unit",
];
/// A number under such a name is no amount, so the next one may be of any size.
const LABELS: [&str; 16] = [
    "account",
    "code",
    "cursor",
    "date",
    "id",
    "ids",
    "no",
    "number",
    "offset",
    "page",
    "phone",
    "pin",
    "time",
    "timestamp",
    "year",
    "zip",
];

/// Whether it reads as a programmer's name for a field, such as `$top` or `filter[status]`.
pub(crate) fn is_field_name(name: &str) -> bool {
    is_harmless(name, b"_-.$[]") && name.bytes().filter(u8::is_ascii_digit).count() <= 4
}

/// Whether a guard's path can name it.
pub(crate) fn is_step(name: &str) -> bool {
    !name.contains(['.', '[', ']'])
}

/// Whether the value is one of the few that its field takes, rather than somebody's data.
pub(crate) fn is_choice(field: &str, value: &str) -> bool {
    let is_word = || is_harmless(value, b"_-") && !value.bytes().any(|byte| byte.is_ascii_digit());
    let is_model = || {
        let secrets = [Kind::Secret].into_iter().collect();
        has_only(value, b"_-./:") && private::find(value, secrets).is_empty()
    };
    if field == "model" { is_model() } else { CHOICES.contains(&&*last_word(field)) && is_word() }
}

pub(crate) fn is_label(field: &str) -> bool {
    LABELS.contains(&&*last_word(field))
}

pub(crate) fn is_harmless(text: &str, marks: &[u8]) -> bool {
    has_only(text, marks) && private::find(text, Kind::ALL.into_iter().collect()).is_empty()
}

/// As a backend that is lenient about spelling reads a name.
pub(crate) fn folded(name: &str) -> String {
    chaperone_call::letters::bare(name).collect()
}

/// The field that PHP or Rails would unpack `amount[0]` into.
pub(crate) fn folded_head(name: &str) -> String {
    folded(name.trim_start_matches('[').split(['[', ']', '.', '\0']).next().unwrap_or(name))
}

fn has_only(text: &str, marks: &[u8]) -> bool {
    (1..=MAX_NAME_BYTES).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || marks.contains(&byte))
        && !text.contains(KEY_PREFIX)
}

/// Of `order_id`, `orderId` or `ORDER-ID`.
fn last_word(name: &str) -> String {
    let word = name.rsplit(['_', '-', '.']).next().unwrap_or(name);
    let is_hump = |pair: &[u8]| matches!(pair, [b'a'..=b'z', b'A'..=b'Z']);
    let start = word.as_bytes().windows(2).rposition(is_hump).map_or(0, |at| at + 1);
    word.get(start..).unwrap_or(word).to_ascii_lowercase()
}
